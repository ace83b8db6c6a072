"""Draft the boundaries' blocks, and find the column of a table that names their units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import geopandas as gpd
import pandas as pd

from malariacube.readers.boundaries.formats import best_forms
from malariacube.readers.tables.codes import code_and_name, joining_rule
from malariacube.readers.tables.place_words import bare_key, without_label
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas.errors import some

_NAME = re.compile(r"name|nom|_(en|fr|pt|es)$", re.IGNORECASE)
_CODE = re.compile(r"(^|_|g|shape)id|cod|iso|ubigeo", re.IGNORECASE)
_COUNTER = re.compile(
    r"o?bjectid(_\d)?|[fo]id_?|ogc_fid|index|row|no?\.?|n[°º]|s[./ ]?no?\.?|sl\.? ?no\.?|#|column 1", re.I
)
_MOST_VALUES = 50_000
_STRAYS = 0.05  # of one file's units, which rough outlines may put in another's


@dataclass
class Boundaries:
    """One level of a file."""

    settings: dict[str, Any]
    """The path, and whatever else the file itself tells."""
    attributes: pd.DataFrame
    shapes: gpd.GeoSeries
    """In EPSG:4326."""
    other_paths: list[str] = field(default_factory=list)
    """Of the files that hold the level's other provinces."""
    joined: list[str] = field(default_factory=list)
    """The columns that tables were joined to."""

    @cached_property
    def keys(self) -> dict[str, pd.Series]:
        """The columns that nearly tell the rows apart, as keys for matching."""
        texts = {name: as_id(self.attributes[name]).fillna("") for name in self.attributes}
        distinct = {name: text for name, text in texts.items() if text.nunique() > 0.6 * len(text)}
        return {name: text.map(bare_key) for name, text in distinct.items() if (text != "").mean() > 0.9}

    def best_column(self, values: Collection[str]) -> tuple[int, str]:
        """How many of the values a column has at most, and that column."""
        hits = {name: len(set(keys).intersection(values)) for name, keys in self.keys.items()}
        stated = [self.settings.get("id"), self.settings.get("name")]
        best = max(hits, key=lambda name: (hits[name], name in stated, not _COUNTER.fullmatch(name)), default="")
        return hits.get(best, 0), best


def in_best_forms(levels: list[Boundaries]) -> list[Boundaries]:
    """Without the copies of a file in other formats, or with simplified outlines."""
    best = best_forms(PurePosixPath(level.settings["path"]) for level in levels)
    return [level for level in levels if PurePosixPath(level.settings["path"]) in best]


def with_provinces_joined(levels: list[Boundaries], notes: list[str]) -> list[Boundaries]:
    """Files that have the same columns and different land are parts of one level."""
    joined: list[Boundaries] = []
    for part in sorted(levels, key=lambda level: -len(level.attributes)):
        if whole := next((level for level in joined if _lie_side_by_side(level, part)), None):
            whole.attributes = pd.concat([whole.attributes, part.attributes], ignore_index=True)
            whole.shapes = gpd.GeoSeries(pd.concat([whole.shapes, part.shapes], ignore_index=True))
            whole.other_paths.append(part.settings["path"])
        else:
            joined.append(part)
    for level in (level for level in joined if level.other_paths):
        paths = some([level.settings["path"], *level.other_paths])
        notes.append(f"{paths} are taken as parts of one admin level, as they do not overlap.")
    return [level for level in levels if any(level is kept for kept in joined)]


def _lie_side_by_side(first: Boundaries, second: Boundaries) -> bool:
    is_alike = set(first.attributes) == set(second.attributes)
    if not is_alike or first.settings | {"path": ""} != second.settings | {"path": ""}:
        return False
    for shapes, others in ((first.shapes, second.shapes), (second.shapes, first.shapes)):
        inside = set(others.sindex.query(shapes.make_valid().representative_point(), "within")[0])
        if len(inside) > _STRAYS * len(shapes):
            return False
    return True


def _as_keys(column: pd.Series, levels: Sequence[Boundaries]) -> pd.Series:
    """A column's cells as keys, in whichever of the ways that the reader knows finds the most units."""
    texts = as_id(column).head(_MOST_VALUES)
    spellings = [text for text in texts.unique() if text]
    readings = [{text: without_label(text) for text in spellings}]
    if len(spellings) <= sum(len(level.attributes) for level in levels) * 2:
        readings.append({text: code_and_name(text)[1] or text for text in spellings})
        for ids in (as_id(level.attributes[name]).dropna() for level in levels for name in level.keys):
            if _CODE.search(f"{ids.name} {column.name}") and (rule := joining_rule(spellings, ids.tolist())):
                readings.append({text: rule.ids.get(text, text) for text in spellings})

    def hits(reading: dict[str, str]) -> int:
        return sum(level.best_column({bare_key(text) for text in reading.values()})[0] for level in levels)

    best = max(readings, key=hits)
    return texts.map(lambda text: bare_key(best.get(text, "")))


def find_join(path: str, cells: pd.DataFrame, levels: Sequence[Boundaries], notes: list[str]) -> str | None:
    """The column that names the most units. Codes come before names, unless they are numbers that names contradict."""
    keys = {name: _as_keys(cells[name], levels) for name in cells}
    values = {name: set(keys[name]) - {""} for name in keys}
    hits = {name: sum(level.best_column(values[name])[0] for level in levels) for name in keys}
    hits = {name: min(count, len(values[name])) for name, count in hits.items() if 5 * count >= len(values[name]) > 0}
    numbers = [name for name in hits if all(value.replace(" ", "").isdecimal() for value in values[name])]
    words = max((name for name in hits if name not in numbers), key=hits.__getitem__, default=None)
    for name in (name for name in numbers if words and name != "unit_id"):
        if not all(_agree(keys[name], keys[str(words)], level) for level in levels):
            del hits[name]
            if _COUNTER.fullmatch(name) or _CODE.search(name):
                notes.append(f"{path} is not joined on `{name}`, as its numbers give other units than the names do.")
    if not hits:
        return "unit_id" if "unit_id" in cells else None
    good = [name for name in hits if hits[name] >= 0.9 * max(hits.values())]

    def merit(name: str) -> tuple[bool, ...]:
        is_code = bool(_CODE.search(name) or name.endswith("id") or re.search(r"\d", min(values[name])))
        return name not in numbers or bool(_CODE.search(name)), hits[name] == max(hits.values()), is_code

    chosen = "unit_id" if "unit_id" in hits else max(good, key=merit)
    for level in levels:
        count, column = level.best_column(values[chosen])
        level.joined += [column] if count else []
    _note_join(path, chosen, [name for name in good if name != chosen], chosen in numbers and not words, notes)
    if (unmatched := len(values[chosen]) - hits[chosen]) > 0:
        notes.append(f"{unmatched} units of {path} are in no boundaries. `check` drafts a table of `aliases` for them.")
    return chosen


def _note_join(path: str, chosen: str, others: list[str], unchecked: bool, notes: list[str]) -> None:
    if others:
        notes.append(f"`{chosen}` is taken as the units of {path}, and not {some(f'`{name}`' for name in others)}.")
    if unchecked:
        notes.append(f"{path} is joined on the numbers in `{chosen}`, and has no names to confirm that by.")


def _agree(numbers: pd.Series, names: pd.Series, level: Boundaries) -> bool:
    """Whether the rows' numbers and names give the same features, where both give any."""
    (by_number, number_column), (by_name, name_column) = (level.best_column(set(keys)) for keys in (numbers, names))
    if not by_number or not by_name:
        return True
    known = set(zip(level.keys[number_column], level.keys[name_column], strict=True))
    both = numbers.isin(level.keys[number_column]) & names.isin(level.keys[name_column])
    return both.any() and set(zip(numbers[both], names[both], strict=True)) <= known


def unit_blocks(levels: Sequence[Boundaries], has_table: bool, notes: list[str]) -> list[dict[str, Any]]:
    """`levels` start with the fewest units."""
    if not levels:
        notes.append("No boundaries were found. Put their path and their column of ids under [[units]].")
        return [{"path": "districts.shp", "level": 2, "id": "ID"}]
    blocks: list[dict[str, Any]] = []
    for level in levels:
        block = {"path": level.settings["path"], "level": 0} | _id_and_name(level, notes)
        if "level" not in level.settings:
            digit = re.search(r"(?:adm\w{0,2}|level|id)_?(\d)(?!\d)", f"{block['path']} {block['id']}", re.IGNORECASE)
            least = blocks[-1]["level"] + 1 if blocks else 0
            block["level"] = max(int(digit[1]) if digit else int(len(level.attributes) > 1), least)
        blocks += [block | {"path": path} for path in sorted([block["path"], *level.other_paths])]
    if has_table and not any(level.joined for level in levels):
        notes.append(
            f"No column of {some(dict.fromkeys(block['path'] for block in blocks))} matches the table's units."
        )
    if len(levels) > 1 and not all("level" in level.settings for level in levels):
        notes.append("Each file of boundaries is taken as one admin level, the fewest units first.")
    paths = dict.fromkeys(block["path"] for block in blocks)
    if len(levels) > 1 and len(paths) > 1 and any(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", path) for path in paths):
        notes.append(
            "If two files are one level at different times, give both that `level` and `years = [first, last]`."
        )
    return blocks


def _id_and_name(level: Boundaries, notes: list[str]) -> dict[str, Any]:
    """The id is a column that no two features share, if there is one, so that namesakes stay apart."""
    stated = level.settings
    joined = next(iter(level.joined), None)
    path = level.settings["path"]
    if "id" in stated:
        if joined not in (None, stated["id"], stated.get("name")):
            notes.append(f"`{joined}` of {path} is taken as the units' `name`, as the table uses it.")
            return stated | {"name": joined}
        return stated
    unique = [name for name in level.keys if level.attributes[name].is_unique and level.attributes[name].notna().all()]
    codes = sorted((name for name in level.keys if _CODE.search(name)), key=lambda name: name not in unique)
    codes.sort(key=lambda name: bool(_COUNTER.fullmatch(name)))
    names = [name for name in level.keys if _NAME.search(name) and name not in codes]
    by_name = bool(joined) and joined not in codes and level.keys[str(joined)].str.contains(r"^\D+$").mean() > 0.5
    if by_name:
        codes = [name for name in codes if name in unique]
    unit_id = joined if joined and not by_name else next(iter([*codes, *level.joined, *unique, *level.keys]), "ID")
    name = joined if by_name else next(iter(names), None)
    if others := [other for other in codes if other != unit_id and unit_id != joined]:
        notes.append(f"`{unit_id}` is taken as the id in {path}, and not {some(f'`{other}`' for other in others)}.")
    if names[1:] and not by_name:
        notes.append(f"`{name}` is taken as the name in {path}, and not {some(f'`{other}`' for other in names[1:])}.")
    if unit_id in level.keys and unit_id not in unique:
        notes.append(f"Features of {path} that share their `{unit_id}` become one unit. Namesakes need their own ids.")
    return stated | {"id": unit_id} | ({"name": name} if name else {})
