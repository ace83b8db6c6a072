"""Tie a table's rows to units: by id, or else by the path of names that a row gives."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from rapidfuzz import fuzz, process

from malariacube.readers.boundaries.eras import match_in_each_year
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.codes import Rule, code_and_name, joining_rule
from malariacube.readers.tables.place_words import (
    bare_key,
    is_place_heading,
    name_key,
    names_fine_places,
    split_kind,
    without_label,
)
from malariacube.readers.tables.spelling import plain, rows_named
from malariacube.schemas.errors import Findings, Unmatched, some

_NOT_PLACES = ("unit", "unit_id", "species", "where", "source", "basis")
_MOST_SUGGESTED = 2000
# Similarity of names, out of 100.
_NEAR = 65
_LIKELY = 80


def match_units(table: pd.DataFrame, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    """Add `unit`, from `unit_id` and `level` if there is one. Rows that match no one unit are reported.

    What is no unit's id may be a unit's name, and `unit_id` then becomes that unit's id. The table's other columns
    tell namesakes apart, and must not contradict a match.
    """
    return match_in_each_year(
        table, units, path, findings, lambda rows, era_units, era_findings: _match(rows, era_units, path, era_findings)
    )


def _match(table: pd.DataFrame, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    directory = Directory(units.table)
    levels = table["level"].astype("Int64").fillna(-1).to_numpy(int) if "level" in table else np.full(len(table), -1)
    texts = table[[name for name in table if name not in _NOT_PLACES and table[name].dtype == "str"]].fillna("")
    parents = [name for name in texts if _names_parents(table["unit_id"], texts[name], directory)]
    keys = pd.DataFrame(
        {"text": table["unit_id"].to_numpy(), "level": levels} | {f"in {n}": texts[n].to_numpy() for n in parents}
    )
    groups = keys.groupby(list(keys), sort=False).indices if len(table) else {}
    claims = [_Claim(text, level, places, rows) for (text, level, *places), rows in groups.items()]  # type: ignore[misc]
    for claim in claims:
        claim.look_up(directory)
    _join_codes(claims, directory, path, findings)
    _settle_levels(claims, directory, path, findings)

    unit = np.full(len(table), -1)
    for claim in (claim for claim in claims if claim.is_settled):
        unit[claim.rows] = claim.candidates[0]
    taken = set(unit)
    for claim in (claim for claim in claims if not claim.is_settled):
        findings.problem(f"{path}, {rows_named(table.index[claim.rows])}", *_explain(claim, directory, units))
        findings.unmatched.append(_as_alias(claim, directory, taken, path))
    _say_how_matched([claim for claim in claims if claim.is_settled], directory, path, findings)
    matched = table.assign(unit=unit)[unit >= 0]
    for name in (name for name in texts if name not in parents):
        _check_names(matched, name, directory, path, findings)
    return matched.assign(unit_id=pd.array(directory.ids[matched["unit"]], dtype="str"))


class Directory:
    """Units by id and by name: as written, then in any case and spelling, and then without words like "District"."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.suggestions = 0
        self.ids, self.names, self.levels = (table[name].to_numpy() for name in ("unit_id", "name", "level"))
        self.parents = table["parent"].to_numpy() if "parent" in table else np.full(len(table), -1)
        self.labels = table["labels"].to_numpy() if "labels" in table else [()] * len(table)
        self._indexes: dict[tuple[Callable[[str], str], bool], dict[str, list[int]]] = {}

    def _look(self, text: str, key: Callable[[str], str], *, by_id: bool) -> list[int]:
        if (key, by_id) not in self._indexes:
            self._indexes[key, by_id] = defaultdict(list)
            for unit, known in enumerate(self.ids if by_id else self.names):
                self._indexes[key, by_id][key(known)].append(unit)
        return self._indexes[key, by_id].get(key(text), [])

    def candidates(self, text: str) -> Iterator[tuple[str, list[int]]]:
        """Each way of matching, the strictest first, and the units that it finds."""
        yield "id", self._look(text, str, by_id=True)
        yield "name", self._look(text, str, by_id=False)
        yield "name", self._look(text, str.casefold, by_id=True)
        yield "name", self._look(text, name_key, by_id=False)
        kind = split_kind(text)[1]
        alike = self._look(text, bare_key, by_id=False)
        yield "words", [unit for unit in alike if not kind or split_kind(self.names[unit])[1] in ("", kind)]

    def ancestors(self, unit: int) -> list[int]:
        return [] if (parent := self.parents[unit]) < 0 else [parent, *self.ancestors(parent)]

    @cached_property
    def places(self) -> list[set[str]]:
        """For each unit, the keys of the units above it and of its own other attributes."""
        texts = (
            {*self.labels[unit], *self.names[above], *self.ids[above]}
            for unit, above in enumerate(map(self.ancestors, range(len(self.ids))))
        )
        return [{bare_key(text) for text in known if text} for known in texts]

    @cached_property
    def all_places(self) -> set[str]:
        return set().union(*self.places)

    @cached_property
    def by_any_name(self) -> dict[str, set[int]]:
        """The units that have a word-like name or attribute, by its key."""
        units = defaultdict(set)
        for unit, name in enumerate(self.names):
            for text in (text for text in (name, *self.labels[unit]) if re.search(r"[^\W\d]", text)):
                units[bare_key(text)].add(unit)
        return dict(units)

    @cached_property
    def _spellings(self) -> list[str]:
        return [bare_key(name) for name in self.names] + [plain(unit_id) for unit_id in self.ids]

    def nearest(self, text: str, places: Sequence[str]) -> list[tuple[int, float]]:
        """Up to three units and how alike their names are. Those in the row's own province come first."""
        self.suggestions += 1
        if self.suggestions > _MOST_SUGGESTED:
            return []
        if padded := [(unit, 100.0) for unit, known in enumerate(self.ids) if known.lstrip("0") == text.lstrip("0")]:
            return padded
        key = bare_key(text)
        scores = dict[int, float]()
        for scorer, weight in ((fuzz.ratio, 1.0), (fuzz.WRatio, 0.8)):  # a name within another is only a hint
            for _, score, position in process.extract(key, self._spellings, scorer=scorer, limit=10):
                unit = position % len(self.ids)
                scores[unit] = max(scores.get(unit, 0), score * weight)
        near = [(unit, score) for unit, score in scores.items() if score >= _NEAR]
        return sorted(near, key=lambda pair: (-self.agreement(pair[0], places), -pair[1]))[:3]

    def agreement(self, unit: int, places: Collection[str]) -> int:
        return sum(bare_key(place) in self.places[unit] for place in places if place)

    def places_without(self, unit: int, places: Sequence[str]) -> list[str]:
        """Those of the places that the boundaries know, and that do not hold the unit."""
        known = [place for place in places if place and self.places[unit] and bare_key(place) in self.all_places]
        foreign = [place for place in known if not self.agreement(unit, [place])]
        return [place for place in foreign if bare_key(place) != bare_key(self.names[unit])]


@dataclass
class _Claim:
    """The rows that name a unit in one way."""

    text: str
    level: int
    places: list[str]
    rows: np.ndarray
    candidates: list[int] = field(default_factory=list)
    how: str = ""
    elsewhere: str = ""
    """A place that the rows name, and that the unit found is not in."""
    other_name: str = ""
    """A name that stands beside the code, and that is not the unit's."""

    @property
    def is_settled(self) -> bool:
        return len(self.candidates) == 1 and not self.elsewhere and not self.other_name

    def look_up(self, directory: Directory) -> None:
        *above, last = re.split(r"\s*[/>|]\s*", self.text.strip("/"))
        bracketed = re.fullmatch(r"([^(,]+)[(,]([^(,)]+)\)?", self.text)
        self._find(directory, self.text, self.places)
        if self.how in ("", "words") and (name := without_label(self.text)) != self.text:
            self._find(directory, name, self.places)
        if not self.candidates and above:
            self._find(directory, last, [*self.places, *above], must_agree=above)
        if not self.candidates and bracketed:
            self._find(directory, bracketed[1].strip(), [*self.places, bracketed[2]], must_agree=[bracketed[2]])

    @property
    def named_places(self) -> list[str]:
        """Those in the rows' other cells, and any in the unit's own, as in "North / Ambara" or "Ambara (North)"."""
        *above, last = re.split(r"\s*[/>|]\s*", self.text.strip("/"))
        return [place for place in (*self.places, *above, *re.findall(r"\((.+)\)", last)) if place]

    def namesakes(self, directory: Directory) -> dict[int, list[int]]:
        """By level, the units that the text could name, however loosely, within the rows' places."""
        by_level: dict[int, list[int]] = {}
        if self.level >= 0 or self.how == "code" or self.text.isdecimal():
            return by_level
        least = min(directory.agreement(unit, self.places) for unit in self.candidates)
        for _, units in directory.candidates(without_label(self.text)):
            fitting = [unit for unit in units if directory.agreement(unit, self.places) >= least]
            for level in {directory.levels[unit] for unit in fitting} - set(by_level):
                by_level[level] = [unit for unit in fitting if directory.levels[unit] == level]
        return by_level

    def take_code(self, unit: int, name: str, directory: Directory) -> None:
        """A name beside the code must be like the unit's, if the boundaries give it one."""
        has_name = directory.names[unit] != directory.ids[unit]
        spellings = [bare_key(text) for text in (directory.names[unit], *directory.labels[unit])]
        agrees = any(fuzz.ratio(bare_key(name), spelling) >= _NEAR for spelling in spellings)
        is_of_another = unit not in directory.by_any_name.get(bare_key(name), {unit})
        self.candidates = [unit]
        self.how = "code"
        if name and (is_of_another or (has_name and not agrees)):
            self.other_name = name

    def take_name(self, name: str, code: str, directory: Directory) -> None:
        """Where the boundaries have other codes. "Ward 12" is a name, and no name with a code."""
        if self.text.lstrip("[(").startswith(code) or len(code) > 3:
            self._find(directory, name, self.places)

    def _find(self, directory: Directory, text: str, places: list[str], must_agree: Sequence[str] = ()) -> None:
        """The strictest match among the units that lie in most of the places."""
        best = -1
        for how, units in directory.candidates(text):
            units = [unit for unit in units if self.level in (-1, directory.levels[unit])]
            units = [unit for unit in units if not must_agree or directory.agreement(unit, must_agree[-1:])]
            scores = [directory.agreement(unit, places) for unit in units]
            if units and max(scores) > best:
                best = max(scores)
                self.how = how
                self.candidates = [unit for unit, score in zip(units, scores, strict=True) if score == best]
            if self.candidates and (self.how == "id" or best == len(places)):
                break
        if len(self.candidates) == 1 and (
            self.how != "id" or not re.search(r"\d", text) and directory.names[self.candidates[0]] == text
        ):
            self.elsewhere = next(iter(directory.places_without(self.candidates[0], places)), "")


def _names_parents(ids: pd.Series, column: pd.Series, directory: Directory) -> bool:
    """Whether a column mostly names places that hold the rows' units."""
    pairs = list(dict.fromkeys(zip(ids, column, strict=True)))
    pairs = pairs[:: len(pairs) // 500 + 1]
    if 2 * sum(bare_key(text) == bare_key(place) for text, place in pairs) > len(pairs) > 2:
        return False  # it names the units themselves
    agrees = [
        any(directory.agreement(unit, [place]) for unit in units)
        for text, place in pairs
        if place and bare_key(place) in directory.all_places
        if (units := [unit for _, candidates in directory.candidates(text) for unit in candidates])
    ]
    repeats = column.nunique() < len(set(pairs)) or is_place_heading(str(column.name))
    by_number = all(text.isdecimal() for text, _ in pairs)
    return 2 * sum(agrees) >= len(agrees) > 0 and not by_number and (repeats or all(agrees))


def _join_codes(claims: list[_Claim], directory: Directory, path: str, findings: Findings) -> None:
    """Join what matched nothing by one rule for the column's codes, or else by the names that stand beside them."""
    lost = [(claim, *code_and_name(claim.text)) for claim in claims if not claim.candidates]
    lost = [(claim, code, name) for claim, code, name in lost if re.search(r"\d", code)]
    if not lost:
        return
    is_whole_column = 2 * len(lost) > len(claims)
    codes = [code for _, code, _ in lost]
    rules = {
        level: rule
        for level in set(directory.levels)
        if (rule := joining_rule(codes, directory.ids[directory.levels == level], is_whole_column=is_whole_column))
    }
    level, rule = next(iter(rules.items())) if len(rules) == 1 else (None, Rule("", {}))
    position = {directory.ids[unit]: unit for unit in np.flatnonzero(directory.levels == level).tolist()}
    for claim, code, name in lost:
        if code in rule.ids and claim.level in (-1, level):
            claim.take_code(position[rule.ids[code]], name, directory)
        elif name and is_whole_column:
            claim.take_name(name, code, directory)
    if rule.words:
        code, unit_id = next(iter(rule.ids.items()))
        findings.note(f"{path}: its codes are {rule.words}, and were joined so ({code} is {unit_id}).")


def _settle_levels(claims: list[_Claim], directory: Directory, path: str, findings: Findings) -> None:
    """Choose the level of each name that a province shares with a district, though it be the province's id."""
    claims = [claim for claim in claims if claim.candidates and not claim.elsewhere]
    namesakes = [claim.namesakes(directory) for claim in claims]
    clear = [claim for claim, by_level in zip(claims, namesakes, strict=True) if len(by_level) < 2 and claim.is_settled]
    taken = {claim.candidates[0] for claim in clear}
    is_of_codes = bool(clear) and all(
        claim.how == "id" and directory.names[claim.candidates[0]] != claim.text for claim in clear
    )
    levels = [directory.levels[unit] for unit in taken]
    outcomes: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for claim, by_level in zip(claims, namesakes, strict=True):
        if len(by_level) < 2 or (claim.is_settled and (is_of_codes or _says_its_kind(claim, directory))):
            continue
        level, reason = _level_meant(by_level, levels, findings.unit_headings.get(path, ""))
        units = by_level.get(level, [])
        if units and units != claim.candidates and not (claim.is_settled and taken.issuperset(units)):
            claim.candidates = units
            outcomes[f"are taken to be of level {level}, {reason}", False] += [claim.text] * claim.is_settled
        elif not units and claim.is_settled and levels and not taken.issuperset(by_level[max(by_level)]):
            level = directory.levels[claim.candidates[0]]
            outcome = f"are taken to be of level {level}. If not, add a `level` column"
            outcomes[outcome, True] += [claim.text] * bool(level < max(by_level))
    for (outcome, is_doubtful), texts in outcomes.items():
        if texts:
            findings.note(f"{path}: {some(texts)} name units of several levels, and {outcome}.", warn=is_doubtful)


def _level_meant(choices: Collection[int], other_levels: list[int], heading: str) -> tuple[int, str]:
    """That of all the table's other units, or else the finest under a heading such as "District", or else -1."""
    if len(other_levels) > 1 and len(set(other_levels)) == 1:
        return other_levels[0], "as all its other units are"
    if names_fine_places(heading):
        return max(choices), f'as they stand under "{heading}"'
    return -1, ""


def _says_its_kind(claim: _Claim, directory: Directory) -> bool:
    """As "Ambara Province" does, where the boundaries call it that too."""
    kind = split_kind(claim.text)[1]
    return bool(kind) and kind == split_kind(directory.names[claim.candidates[0]])[1]


def _say_how_matched(claims: list[_Claim], directory: Directory, path: str, findings: Findings) -> None:
    pairs: dict[str, dict[str, None]] = defaultdict(dict)
    for claim in claims:
        [unit] = claim.candidates
        if directory.ids[unit] != claim.text:
            pairs[claim.how][
                f"{claim.text} is {(directory.names if claim.how == 'words' else directory.ids)[unit]}"
            ] = None
    if by_name := pairs["name"] | pairs["id"]:
        findings.note(
            f"{path}: {len(by_name)} units were matched by name or in another letter case ({some(by_name, 3)})."
        )
    if by_code := pairs["code"]:
        findings.note(f"{path}: {len(by_code)} units were matched by their codes ({some(by_code, 3)}).")
    if by_words := pairs["words"]:
        findings.warn(
            f'{path}: {len(by_words)} units were matched without words like "District" ({some(by_words, 20)}).'
        )


def _explain(claim: _Claim, directory: Directory, units: Units) -> tuple[str, str]:
    """The cause and the remedy, where a claim is not settled."""
    text = claim.text
    by_alias = "give its id in a table of `aliases`"
    if claim.other_name:
        cause = f"{text} has the code of {units.label(claim.candidates[0])}, but the name {claim.other_name}"
        return cause, f"Correct the code or the name, or {by_alias}"
    if claim.elsewhere:
        cause = f"{text} is said to be in {claim.elsewhere}, but {units.label(claim.candidates[0])} is not"
        return cause, f"Correct the row, add the namesake's boundary or, if it is that unit, {by_alias}"
    candidates = claim.candidates or next((named for _, named in directory.candidates(text) if named), [])
    if not candidates:
        near = [unit for unit, _ in directory.nearest(text, claim.places)]
        is_code = bool(re.search(r"\d", text))
        hint = f"; the nearest are {some((directory.ids if is_code else directory.names)[near])}" if near else ""
        return f"unit {text} has no boundary", f"Correct it, add the unit's boundary, or {by_alias}{hint}"
    levels = directory.levels[candidates]
    if all(directory.ids[unit] == text for unit in candidates) or claim.level not in (-1, *levels):
        return f"unit {text} is at level {some(levels)}", "Say which is meant in a `level` column"
    column = "a `level` column" if len(set(levels)) > 1 else "a column that names its province, as the boundaries do"
    return f"{text} could be {some(map(units.label, candidates))}", f"Use the unit's id, add {column}, or {by_alias}"


def _as_alias(claim: _Claim, directory: Directory, taken: Collection[int], path: str) -> Unmatched:
    """A unit is proposed only if its name is very like the row's, and no other row has it.

    One that lies outside a province which the row names is a namesake, and is not even listed.
    """
    fitting = [] if claim.elsewhere else claim.candidates
    near = [(unit, 0.0) for unit in fitting] or directory.nearest(claim.text, claim.named_places)
    near = [(unit, score) for unit, score in near if not directory.places_without(unit, claim.named_places)]
    likely = [unit for unit, score in near if score >= _LIKELY and unit not in taken]
    if any(claim.places):  # though the boundaries may not know the row's province
        likely = [unit for unit in likely if directory.agreement(unit, claim.places) or not directory.places[unit]]
    is_clear = len(likely) == 1 and likely[0] == near[0][0]
    nearest = "; ".join(f"{directory.names[unit]} ({directory.ids[unit]})" for unit, _ in near)
    within = next((place for place in reversed(claim.places) if place), "")
    return Unmatched(path, claim.text, within, directory.ids[likely[0]] if is_clear else "", nearest)


def _check_names(table: pd.DataFrame, column: str, directory: Directory, path: str, findings: Findings) -> None:
    """Where a column names the rows' own units, it must not name others than their ids do."""
    pairs = table[table[column].fillna("") != ""].drop_duplicates(["unit", column])
    if not 0 < 0.8 * pairs["unit"].nunique() <= pairs[column].nunique() <= 1.25 * pairs["unit"].nunique():
        return
    named = [directory.by_any_name.get(bare_key(text), set()) for text in pairs[column]]
    if 2 * sum(map(bool, named)) < len(named):
        return
    for (row, unit_id, unit, text), others in zip(pairs[["unit_id", "unit", column]].itertuples(), named, strict=True):
        family = {unit, *directory.ancestors(unit)}
        if not others or others & family or any(unit in directory.ancestors(other) for other in others):
            continue
        ids = some(directory.ids[sorted(others)])
        cause = f"the id is {unit_id} and `{column}` is {text}, but in the boundaries {text} has the id {ids}"
        if unit_id.isdecimal():
            remedy = f'If the numbers only count rows, join on the names, with `columns = {{ unit_id = "{column}" }}`'
            findings.problem(f"{path}, row {row}", cause, f"{remedy}. If the name is wrong, correct it or `ignore` it")
        else:
            findings.warn(f"{path}, row {row}: {cause}.")
