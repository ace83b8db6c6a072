"""Unstack a table that has a column for each period, species or part of a count."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.layout import HEADING, HEADING_PERIOD, PART, SIGN, each
from malariacube.readers.tables.periods import Kind, Period, Style, as_period, read_periods
from malariacube.readers.tables.spelling import DASHES, as_species, is_blank, is_rate, plain, without_magnitude
from malariacube.readers.vocabulary import is_called, says
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

ALL_SPECIES = "all_species"
SPECIES = ("pf", "pv", "mixed")
_EMPTY_STEMS = ("x", "y", "t", "yr", "year", "ano", "annee", "tahun", "total")
_MOST_WORDS = 30


class Heading(NamedTuple):
    """A column's name, such as "Malaria confirmed January 2023", as what it counts and when."""

    stem: str
    written: str = ""
    period: Period | None = None


class Lengthened(NamedTuple):
    cells: pd.DataFrame
    total_columns: Mapping[str, list[str]] = {}
    """The columns that were left out as totals, each with the columns that it should be the sum of."""


class _Target(NamedTuple):
    column: str
    species: str = ""
    part: str = ""
    sign: int = 1


@lru_cache(maxsize=10_000)
def split_heading(name: str) -> Heading:
    """The period is the longest run of words that reads as one."""
    spaced = re.sub(r"(?<=[^\W\d])(?=(?:19|20)\d\d(?!\d))", " ", re.sub(r" \[yr\d+\]$", "", name).replace("_", " "))
    words = spaced.split()[:_MOST_WORDS]
    for length in range(min(len(words), 8), 0, -1):
        for start in range(len(words) - length, -1, -1):
            written = " ".join(words[start : start + length])
            stem = " ".join(words[:start] + words[start + length :])
            period = as_period(written, Style("dmy"))
            if period and (length == len(words) or _stands_out(written, period)):
                return Heading("" if plain(stem) in _EMPTY_STEMS else stem.strip(" -:,"), written, period)
    return Heading(name)


def _stands_out(written: str, period: Period) -> bool:
    """In "under 5 2023" and "under 5 March 2023", the 5 is neither a month nor a day."""
    if " " in written and period.kind == Kind.MONTHS:
        return not period.day and bool(period.calendar)
    return period.kind != Kind.UNCLEAR and written != "des"  # more often French than Indonesian for December


def same_words(text: str) -> str:
    """As `plain`, but "<5", "5+" and "%" keep their meaning."""
    return plain(re.sub(r"[<>+%≤≥]", lambda sign: f" sign{ord(sign[0])} ", text))


def lengthened(cells: pd.DataFrame, schema: pa.DataFrameSchema, file: TableFile, findings: Findings) -> Lengthened:
    """Where a column of values is absent, columns named for periods, species or parts may hold them."""
    absent = [name for name in layout.number_columns(schema) if name not in cells]
    required = [name for name in absent if schema.columns[name].required]
    values = required or (absent if len(layout.number_columns(schema)) == 1 else [])
    value = values[0] if len(values) == 1 else None
    free = [name for name in layout.file_columns(cells) if name not in schema.columns] if absent else []
    headings = {name: split_heading(name) if "year" in schema.columns else Heading(name) for name in free}
    by_species = value if "species" in schema.columns and "species" not in cells else None

    dated = {name: heading for name, heading in headings.items() if _dates_rows(heading.period, cells)}
    undated = {name: Heading(name) for name in free if name not in dated}
    for chosen in (dated, undated):
        targets = _targets(chosen, absent, value, by_species, file)
        if targets := targets or _sole_stem(chosen, value, file.path, findings):
            break
    _refuse_unmapped(cells, targets, headings, file)
    if not targets:
        return Lengthened(cells)
    total_columns = _subtotals(targets, chosen)
    targets = {name: target for name, target in targets.items() if name not in total_columns}
    if len({target.column for target in targets.values()}) == 1 < len(targets):
        total_columns |= {name: list(targets) for name in undated if name not in targets and is_called(name, "total")}
    _warn_of_lost_years(targets, dated, file.path, findings)
    long = _stacked(cells.drop(columns=list(total_columns)), targets, chosen, schema, file.path)
    if value and value in long and not schema.columns[value].nullable and PART not in long:
        long = long[~each(long[value], is_blank).astype(bool) | (long[value].isin(DASHES) & (file.dash == "zero"))]
    return Lengthened(long, total_columns)


def _dates_rows(period: Period | None, cells: pd.DataFrame) -> bool:
    if period is None:
        return False
    return "year" not in cells if period.kind in (Kind.YEAR, Kind.FINANCIAL) else "month" not in cells


def _sources(file: TableFile) -> dict[str, tuple[str, ...]]:
    return {name.lower(): (source,) if isinstance(source, str) else source for name, source in file.columns.items()}


def _targets(
    headings: Mapping[str, Heading], absent: list[str], value: str | None, by_species: str | None, file: TableFile
) -> dict[str, _Target]:
    """What each heading holds: as `columns` says, or else as its own words do."""
    sources = _sources(file)
    mapped = {same_words(source): name for name in sources for source in sources[name]}
    columns = {plain(name): name for name in absent if name not in sources}
    columns |= {f"{words} total": name for words, name in columns.items()}
    targets = {}
    for name, heading in headings.items():
        stem = same_words(heading.stem)
        stem = stem if stem in mapped else same_words(without_magnitude(heading.stem))
        meaning = mapped.get(stem) or columns.get(stem) or as_species(heading.stem)
        part = stem if stem in mapped and len(sources[meaning]) > 1 else ""
        if meaning in absent and (stem in mapped or stem in columns):
            targets[name] = _Target(meaning, "", part)
        elif (
            by_species
            and meaning in (*SPECIES, ALL_SPECIES)
            and (stem in mapped or name in sources or meaning not in sources)
        ):
            targets[name] = _Target(by_species, meaning, part)
        elif value and not stem and heading.period and value not in sources:
            targets[name] = _Target(value)
    if any(target.species in ("pf", "pv") for target in targets.values()):
        return {name: target for name, target in targets.items() if target.species}
    return {name: target for name, target in targets.items() if not target.species}


def _sole_stem(headings: Mapping[str, Heading], value: str | None, path: str, findings: Findings) -> dict[str, _Target]:
    """If all the dated columns count one thing, that is the value, unless it is plainly something else."""
    stems = {heading.stem for heading in headings.values() if heading.period}
    if not value or len(stems) != 1:
        return {}
    [stem] = stems
    if plain(value) not in plain(stem).split() and says(stem, "people", "other_counts"):
        return {}
    if is_rate(stem) and not is_rate(value):
        return {}
    is_evident = value == "cases" and says(stem, "cases", "confirmed") and not says(stem, "not_all_cases", "age_group")
    findings.note(f'{path}: the columns of "{stem}" are taken as `{value}`.', warn=not is_evident)
    return dict.fromkeys(headings, _Target(value))


def _refuse_unmapped(
    cells: pd.DataFrame, targets: Mapping[str, _Target], headings: Mapping[str, Heading], file: TableFile
) -> None:
    used = {
        same_words(text)
        for name in targets
        for text in (name, headings[name].stem, without_magnitude(headings[name].stem))
    }
    for name, sources in _sources(file).items():
        lost = [source for source in sources if same_words(source) not in used]
        if lost and name not in cells:
            cause = (
                f"has no column of counts called {some(lost)}; its columns are {some(layout.file_columns(cells), 20)}"
            )
            raise InputError(Problem(file.path, cause, "Correct `columns`"))


def _subtotals(targets: dict[str, _Target], headings: Mapping[str, Heading]) -> dict[str, list[str]]:
    """A year or a quarter that stands beside its own months is their total."""
    # Beside 2024Dec, 2024Feb is a month and not a financial year, which only all the headings together show.
    periods = read_periods([headings[name].written for name in targets], order="dmy")
    alike: dict[_Target, dict[str, Period | None]] = defaultdict(dict)
    for name, target in targets.items():
        alike[target][name] = periods[headings[name].written]

    def holds(whole: Period | None, part: Period | None) -> bool:
        if not whole or not part or whole.kind not in (Kind.YEAR, Kind.MONTHS, Kind.NUMBERED):
            return False
        if whole.kind == Kind.YEAR:
            return part.kind in (Kind.MONTHS, Kind.NUMBERED, Kind.WEEKS) and part.year == whole.year
        inside = whole.first <= part.first < whole.first + whole.length and part.length < whole.length
        return part.kind != Kind.WEEKS and part.year == whole.year and inside

    inside = {
        name: [other for other, period in alike[target].items() if holds(alike[target][name], period)]
        for name, target in targets.items()
    }
    return {name: [part for part in parts if not inside[part]] for name, parts in inside.items() if parts}


def _warn_of_lost_years(
    targets: Mapping[str, _Target], dated: Mapping[str, Heading], path: str, findings: Findings
) -> None:
    years = {name: heading.period.year for name, heading in dated.items() if heading.period}
    read = {years[name] for name in targets if name in years}
    if read and (lost := [name for name, year in years.items() if year and year not in read]):
        findings.warn(f"{path}: left out the columns {some(lost)}, whose headings differ from the other years'.")


def _stacked(
    cells: pd.DataFrame,
    targets: Mapping[str, _Target],
    headings: Mapping[str, Heading],
    schema: pa.DataFrameSchema,
    path: str,
) -> pd.DataFrame:
    rows: dict[tuple[str, str, str, int], dict[str, str]] = defaultdict(dict)
    for name, target in _with_remainder(targets, path):
        sources = rows[headings[name].written, *target[1:]]
        if sources.setdefault(target.column, name) != name:
            cause = f"has both {sources[target.column]} and {name} for `{target.column}`"
            raise InputError(Problem(path, cause, "Pass over one of them with `ignore`"))
    others = cells.drop(columns=list(targets))
    if len(rows) > 1 and (repeated := [name for name in layout.count_columns(schema) if name in others]):
        cause = f"has one column {some(repeated)} for all of {some(targets, 4)}"
        raise InputError(Problem(path, cause, "Give it for each of them, or pass over it with `ignore`"))
    frames = []
    for (written, species, part, sign), sources in rows.items():
        labels = {HEADING: next(iter(sources.values())), HEADING_PERIOD: written, "species": species, PART: part}
        columns = {column: cells[name] for column, name in sources.items()} | {SIGN: sign}
        labels |= {layout.heading_of(column): name for column, name in sources.items()}
        frames.append(others.assign(**columns, **{name: label for name, label in labels.items() if label}))
    long = pd.concat(frames).fillna("").sort_index(kind="stable").reset_index(drop=True)
    return long.assign(**{name: long[name].astype(str) for name in long.columns.drop([layout.ROW, SIGN])})


def _with_remainder(targets: Mapping[str, _Target], path: str) -> list[tuple[str, _Target]]:
    """Beside a count of all species, the species that has no column is what the others leave."""
    given = {target.species for target in targets.values()}
    if ALL_SPECIES not in given:
        return list(targets.items())
    if given >= {"pf", "pv"}:
        raise InputError(Problem(path, "has a column for each species", f"Remove `{ALL_SPECIES}` from `columns`"))
    other = "pv" if "pf" in given else "pf"
    terms = [
        (
            name,
            _Target(
                target.column, other, f"{target.species} {target.part}", 1 if target.species == ALL_SPECIES else -1
            ),
        )
        for name, target in targets.items()
    ]
    return [(name, target) for name, target in targets.items() if target.species != ALL_SPECIES] + terms
