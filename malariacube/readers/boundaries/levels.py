"""The admin levels in a file of boundaries, as GADM, HDX, geoBoundaries and DHIS2 lay them out."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import geopandas as gpd
import pandas as pd

from malariacube.readers.boundaries.features import boundaries_of
from malariacube.readers.boundaries.formats import NO_POLYGONS, column_of, has_area, layers_in, read_whole, selected
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.geofiles import UnitsFile

Block = dict[str, Any]
"""Settings of a `[[units]]` block, without its path."""

_IDS = ("gid_{}", "adm{}_pcode", "admin{}pcode", "admin{}pcod", "id_{}")
_NAMES = ("name_{}", "adm{}_name", "adm{}_en", "adm{}_fr", "adm{}_pt", "adm{}_es", "admin{}name", "admin{}name_en")
_LEVELS = range(6, -1, -1)
_SAMPLE = 200  # features that show what a layer is


def describe(path: str) -> list[Block]:
    """A block for each admin level in the file, coarsest first. Empty if it follows no convention that is known."""
    return _blocks(UnitsFile(path=path), Findings())


def read_boundaries(file: UnitsFile, findings: Findings, other_levels: Collection[int] = ()) -> gpd.GeoDataFrame:
    """A row for each unit that a `[[units]]` block stands for. `other_levels` are those of the run's other blocks."""
    frames: list[gpd.GeoDataFrame] = []
    for block in _completed(file, findings):
        features = read_whole(block)
        if _is_every_level(features):
            frames += _org_units(features, block, other_levels, findings)
        else:
            frames.append(boundaries_of(selected(features, block), block, findings))
    return pd.concat(frames, ignore_index=True)


def _completed(file: UnitsFile, findings: Findings) -> list[UnitsFile]:
    """A block for each level to read, with what the file tells in place of what the settings leave out."""
    is_explicit = file.level is not None and file.id is not None
    if is_explicit and (file.layer or len(layers_in(file)) < 2):
        return [file]
    blocks = _blocks(file, findings if file.level is None else Findings())
    if file.level is not None and len(blocks) > 1:
        blocks = [block for block in blocks if block["level"] == file.level]
        blocks = [{key: value for key, value in block.items() if key != "parent"} for block in blocks]
    if is_explicit:
        return [file.model_copy(update={"layer": blocks[0]["layer"]}) if blocks else file]
    if not blocks:
        cause = (
            "does not tell its admin levels and ids" if file.level is None else f"names no ids of level {file.level}"
        )
        raise InputError(Problem(file.path, cause, "Set `level` and `id` in its `[[units]]` block"))
    given = file.model_dump(exclude_none=True, exclude={"only"})
    return [UnitsFile(**block | given | {"only": file.only | block.get("only", {})}) for block in blocks]


def _blocks(file: UnitsFile, findings: Findings) -> list[Block]:
    layers = [] if file.layer else layers_in(file)
    if len(layers) < 2:
        features = selected(read_whole(file), file)
        return list(_org_unit_blocks(features)) if _is_of_dhis2(features) else _linked([_by_columns(features)])
    level_blocks = []
    unknown = []
    for layer in layers:
        try:
            block = _by_columns(read_whole(file.model_copy(update={"layer": layer}), _SAMPLE))
        except InputError as error:
            if error.problems[0].cause != NO_POLYGONS:
                raise
            continue
        if block and layer.removesuffix("_em") not in set(layers) - {layer}:  # HDX's copy with matched edges
            level_blocks.append({"layer": layer} | block)
        else:
            unknown.append(layer)
    _refuse_rivals(level_blocks, file.path)
    if unknown and level_blocks:
        findings.warn(f"{file.path}: the layers {some(unknown)} are no further admin levels, and were left out.")
    return _linked(level_blocks)


def _refuse_rivals(blocks: list[Block], path: str) -> None:
    by_level = defaultdict(list)
    for block in blocks:
        by_level[block["level"]].append(block["layer"])
    for level, layers in by_level.items():
        if len(layers) > 1:
            remedy = "Give each level a `[[units]]` block that chooses its `layer`"
            raise InputError(Problem(path, f"holds {some(layers)}, which are all of level {level}", remedy))


def _by_columns(features: gpd.GeoDataFrame) -> Block:
    """A layer has the ids of its own level and of those above it, which are kept under `above`."""
    ids = {level: column for level in _LEVELS if (column := _filled(features, _IDS, level))}
    if ids:
        level = max(ids)
        name = _filled(features, _NAMES if level else (*_NAMES, "country"), level)
        return {"level": level, "id": ids.pop(level), "above": ids} | ({"name": name} if name else {})
    kind, unit_id, name = (column_of(features, column) for column in ("shapeType", "shapeID", "shapeName"))
    if kind and unit_id and name and (match := re.fullmatch(r"ADM(\d)", " ".join(as_id(features[kind]).unique()))):
        return {"level": int(match[1]), "id": unit_id, "name": name, "above": {}}
    return {}


def _filled(features: gpd.GeoDataFrame, patterns: tuple[str, ...], level: int) -> str | None:
    columns = filter(None, (column_of(features, pattern.format(level)) for pattern in patterns))
    return next((column for column in columns if (as_id(features[column]).fillna("") != "").mean() > 0.5), None)


def _linked(blocks: list[Block]) -> list[Block]:
    """In order, each with the column that names its parent in the level before it."""
    blocks = sorted(filter(None, blocks), key=lambda block: block["level"])
    for position, block in enumerate(blocks):
        above = block.pop("above")
        if position and (parent := above.get(blocks[position - 1]["level"])):
            block["parent"] = parent
    return blocks


def _is_of_dhis2(features: gpd.GeoDataFrame) -> bool:
    return {"id", "level", "parent"} <= set(features) and as_id(features["level"]).str.fullmatch(r"\d\d?").all()


def _is_every_level(features: gpd.GeoDataFrame) -> bool:
    return _is_of_dhis2(features) and as_id(features["parent"]).isin(as_id(features["id"])).any()


def _org_unit_blocks(features: gpd.GeoDataFrame) -> Iterator[Block]:
    levels = as_id(features["level"]).astype(int)
    for level in sorted(set(levels[has_area(features)])):
        block = {"only": {"level": str(level)}, "level": level, "id": "id"}
        block |= {"name": "name"} if "name" in features else {}
        yield block | ({"parent": "parent"} if (levels == level - 1).any() else {})


def _org_units(
    features: gpd.GeoDataFrame, file: UnitsFile, other_levels: Collection[int], findings: Findings
) -> Iterator[gpd.GeoDataFrame]:
    """The rows that `only` chooses, or else the block's level and those above it that no other block gives.

    Features with no polygon come too, so that they can be named.
    """
    levels = as_id(features["level"]).astype(int)
    drawn = has_area(features)
    chosen = selected(features, file)
    if any(column.casefold() == "level" for column in file.only):
        parts = {file.level: chosen[drawn[chosen.index]]}
    else:
        by_level = dict(list(chosen[drawn[chosen.index]].groupby(levels)))
        if file.level is None or file.level not in by_level:
            cause = f"has polygons of the levels {some(by_level)}, and none of level {file.level}"
            raise InputError(Problem(file.path, cause, "Remove `level` to read them all, or choose rows with `only`"))
        unclaimed = set(by_level) - set(other_levels)
        parts = {level: rows for level, rows in by_level.items() if level == file.level or level in unclaimed}
        if finer := sorted(level for level in unclaimed if level > file.level):
            findings.warn(f"{file.path}: its levels {some(finer)} were left out. Remove `level` to read them all.")
        parts = {level: rows for level, rows in parts.items() if level not in finer}
    linked = set(parts) | (set(levels) - set(levels[drawn]) - set(other_levels))

    def of_level(rows: gpd.GeoDataFrame, level: Any) -> gpd.GeoDataFrame:
        parent = file.parent or ("parent" if file.id == "id" and level - 1 in linked else None)
        about = {"level": level, "parent": parent, "name": file.name or column_of(features, "name")}
        return boundaries_of(rows, file.model_copy(update=about), findings)

    yield from (of_level(rows, level) for level, rows in parts.items())
    yield from (of_level(rows, level) for level, rows in features[~drawn].groupby(levels))
