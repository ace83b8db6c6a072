"""Tell what a table holds, and draft its block."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from malariacube.readers.draft.joins import Boundaries, find_join
from malariacube.readers.tables.captions import captions_in_columns
from malariacube.readers.tables.cells import FileTable, find_parts
from malariacube.readers.tables.compound import survey_year
from malariacube.readers.tables.dating import date_columns, has_years
from malariacube.readers.tables.layout import holds_numbers
from malariacube.readers.tables.place_words import is_place_heading
from malariacube.readers.tables.spelling import YEAR_IN_NAME, as_number, as_species, is_rate, plain, with_bounds
from malariacube.readers.tables.wide import SPECIES, split_heading
from malariacube.readers.vocabulary import is_called, says
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES

_SURVEY_COLUMNS = ("year", "species", "lower_age", "upper_age", "method")
_KEYS = ("unit_id", *_SURVEY_COLUMNS)
_EXAMPLES = {"year": "2020", "species": '"pf"', "lower_age": "2", "upper_age": "10", "method": '"Microscopy"'}
_PREVALENCE = re.compile(r"(?:.* )?pr(?: .*)?|(?:rdt|mic|microscopy) (?:percent|rate)")
_YEARS = ("yr", "ano", "annee", "tahun")
_SOUGHT = [*_YEARS, "month", "period", "periodid", "cas", "casos", "kasus", "latitude", "longitude", *CASES.columns]


@dataclass
class Table:
    path: str
    content: FileTable
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, path: Path) -> "Table":
        return cls(name, find_parts(TableFile(path=str(path)), Findings(), _SOUGHT)[0])

    def named(self, role: str) -> list[str]:
        """The columns whose headings fit a role, with the role's own name first."""
        headings = [name for name in self.content.cells if _fits(name, role)]
        if role == "year":
            years = r"(?:FY ?)?(?:19|20)\d\d.*|\d\d?\W\d\d?\W\d{4}"
            headings = [
                name for name in headings if self.content.cells[name].str.fullmatch(years).any() or name == role
            ]
            cells = self.content.cells.head(1)
            headings = headings or [name for name in cells if any(survey_year(text) != text for text in cells[name])]
        return sorted(headings, key=lambda name: (name != role, "start" not in name, len(name)))

    @cached_property
    def kind(self) -> str:
        """The block that it belongs under, or `aliases`."""
        cells = self.content.cells
        counted = bool(self.named("positive") and self.named("examined"))
        if {"name", "unit_id"} <= set(cells) <= {"name", "unit_id", "within", "nearest", "table"}:
            return "aliases"
        if any(says(name, "cases") for name in cells):
            return "cases"
        if counted and self.named("latitude") and self.named("longitude"):
            return "surveys"
        surveyed = counted and (self.named("method") or self.named("lower_age"))
        is_named = self.named("prevalence") or self._says("prevalence") or _is_named_survey(self.path)
        return "prevalence" if surveyed or is_named else "cases"

    def _says(self, term: str) -> bool:
        """Whether its title, its sheet's name or a column that is the same in every row has the term."""
        captions = [*self.content.captions, *captions_in_columns(self.content.cells)]
        texts = [caption.text for caption in captions if caption.is_of_whole_table]
        return any(says(text, term) and not says(text, "cases") for text in texts)

    @cached_property
    def numbers(self) -> list[str]:
        """What the columns of numbers count: for a column of one period, its heading without that."""
        cells = self.content.cells
        labels = {*self.named("year"), *date_columns(cells, CASES), *CASES.columns} - {"cases"}
        names = [name for name in cells if name not in labels and holds_numbers(cells[name])]
        stems = dict.fromkeys(split_heading(name).stem for name in names)
        is_wide = any(split_heading(name).period for name in names)
        return [stem for stem in stems if not (is_wide and is_called(stem, "total"))]

    def likeness_to_cases(self) -> tuple[bool, ...]:
        counts = any(_says_cases(name) or as_species(name) in SPECIES for name in self.numbers)
        return counts, _says_cases(self.path), bool(_counts_of_cases(self.numbers))

    def block(self, levels: Sequence[Boundaries]) -> dict[str, Any]:
        columns = self._roles(["year", "species"] if self.kind == "cases" else _SURVEY_COLUMNS)
        if self.kind == "cases" and self._has_other_calendar(columns.get("year", "")):
            title = self.content.titles[columns.pop("year")]
            self.notes.append(f'In {self.path}, "{title}" is not taken as `year`, as the rows have dates of their own.')
        if self.kind == "surveys":
            columns |= self._roles(["latitude", "longitude", "examined", "positive"])
        elif self.kind == "prevalence":
            counts = self._roles(["examined", "positive"])
            columns |= counts if len(counts) == 2 else self._prevalence(columns.values()) | self._precision()
        if self.kind != "surveys":
            counts_cases = [name for name in self.numbers if _says_cases(name) and name in self.content.cells]
            dates = date_columns(self.content.cells, CASES)
            free = self.content.cells.drop(columns=list({*columns.values(), *dates, *counts_cases}))
            if unit := find_join(self.path, free, levels, self.notes):
                columns["unit_id"] = unit
            columns |= {role: name for name, role in list(dates.items())[:1] if role not in dates}
        if self.kind == "cases":
            columns |= self._cases(columns.values())
        if self.kind != "surveys":
            self._note_breakdowns(columns)
        self._note_absent(columns)
        ours = {"year": "year_start"} if self.kind == "surveys" else {}
        renamed = {ours.get(role, role): name for role, name in columns.items() if ours.get(role, role) != name}
        written = {role: self.content.titles.get(name, name) for role, name in renamed.items()}
        return (
            {"path": self.path} | ({"columns": written} if written else {}) | self._percent(columns.get("prevalence"))
        )

    def _has_other_calendar(self, year_column: str) -> bool:
        cells = self.content.cells
        return says(year_column, "financial") and has_years(cells, date_columns(cells, CASES))

    def _precision(self) -> dict[str, str]:
        """The columns that say how sure a prevalence is."""
        bounds = {f"prevalence_{end}": name for end, name in self._roles(["lower", "upper"]).items()}
        return self._roles(["examined"]) | (bounds if len(bounds) == 2 else {})

    def _prevalence(self, used: Iterable[str]) -> dict[str, str]:
        if named := self._roles(["prevalence"]):
            return named
        unused = set(self.numbers) - {*used, *self._precision().values()}
        numbers = sorted(unused, key=lambda name: (not is_called(name, "heading.value"), name))
        if not numbers or (len(numbers) > 1 and not is_called(numbers[0], "heading.value")):
            self.notes.append(f"No column of {self.path} looks like `prevalence`. Name it in `columns`.")
            return {}
        self.notes.append(
            f'In {self.path}, "{numbers[0]}" is taken as `prevalence`, by the words in the file or its name.'
        )
        self._note_choice("prevalence", numbers[0], numbers[1:])
        return {"prevalence": numbers[0]}

    def _percent(self, column: str | None) -> dict[str, bool]:
        texts = [with_bounds(text)[0] for text in self.content.cells.get(column, ())]
        numbers = [as_number(text.replace(",", "."), ".") for text in texts]
        if any(number > 1 for number in numbers):
            self.notes.append(f"The prevalence in {self.path} passes 1, so it is taken to be in per cent.")
            return {"percent": True}
        if any(number > 0 for number in numbers) and (says(str(column), "percent") or self._says("percent")):
            choice = "Under [prevalence], set `percent = true` if 0.5 means 0.5%, and `percent = false` if it means 50%"
            self.notes.append(f"{self.path} speaks of per cent, but no prevalence passes 1. {choice}.")
        return {}

    def _roles(self, roles: Iterable[str]) -> dict[str, str]:
        candidates = {role: names for role in roles if (names := self.named(role))}
        if self.kind == "surveys" and "year start" in map(plain, candidates.get("year", ())):
            candidates["year"] = candidates["year"][:1]
        for role, names in candidates.items():
            self._note_choice(role, names[0], names[1:])
        return {role: names[0] for role, names in candidates.items()}

    def _note_choice(self, role: str, chosen: str, others: list[str]) -> None:
        if others:
            chosen, *others = (f'"{self.content.titles.get(name, name)}"' for name in (chosen, *others))
            self.notes.append(f"In {self.path}, {chosen} is taken as `{role}`, and not {some(others, 20)}.")

    def _cases(self, used: Iterable[str]) -> dict[str, str]:
        numbers = [name for name in self.numbers if name not in set(used)]
        by_species = [name for name in numbers if as_species(name) in SPECIES]
        candidates = _counts_of_cases([name for name in numbers if name not in by_species])
        if {"pf", "pv"} <= set(map(as_species, by_species)) or (by_species and not candidates):
            self._note_choice("cases", " and ".join(by_species), [name for name in numbers if name not in by_species])
            return {}
        if not candidates:
            remedy = f"Under [cases], name it in `columns`. Its columns of numbers are: {some(numbers, 20) or 'none'}"
            self.notes.append(f"No column of {self.path} looks like `cases`. {remedy}.")
            return {}
        chosen = candidates[0]
        self._note_choice("cases", chosen or "a column for each period", [name for name in numbers if name != chosen])
        if _is_subgroup(chosen):
            self.notes.append(
                f'"{chosen}" may be a part of the cases. To add columns up, list them: cases = ["A", "B"].'
            )
        elif len(numbers) == 1 and chosen and not _says_cases(chosen):
            self.notes.append(f'In {self.path}, "{chosen}" is taken as `cases`, being its only column of numbers.')
        if by_species:
            how = f'in `columns` write all_species = "{chosen}" in place of cases'
            self.notes.append(f"If the cases that are not {by_species[0]} are of the other species, {how}.")
        return {"cases": chosen} if chosen else {}

    def _note_breakdowns(self, columns: dict[str, str]) -> None:
        """Columns such as an age group or an indicator, which give a unit several rows for one period."""
        cells = self.content.cells
        places = [name for name in cells if is_place_heading(name)]
        keys = {name for role, name in columns.items() if role in _KEYS} | {*date_columns(cells, CASES), *places}
        if "unit_id" not in columns or not cells.duplicated(list(keys)).any():
            return
        texts = [name for name in cells if name not in keys and split_heading(name).stem not in self.numbers]
        spread = cells.groupby(list(keys))[texts].nunique().max()
        for name in spread.index[spread > 1]:
            title = self.content.titles[name]
            rows = f'{self.path} has a row for each "{title}" ({some(cells[name].unique())})'
            or_add = f', or set add_up = ["{title}"]' * (self.kind == "cases")
            self.notes.append(f"{rows}. Choose among them with `only`{or_add}.")

    def _note_absent(self, columns: dict[str, str]) -> None:
        cells = self.content.cells
        present = set(columns)
        is_dated = date_columns(cells, CASES) or any(split_heading(name).period for name in cells)
        if self.kind != "surveys" and (is_dated or self.content.year):
            present.add("year")
        if self.kind == "cases" and "cases" not in columns and any(as_species(n) in SPECIES for n in self.numbers):
            present.add("species")
        needed = {"cases": ("unit_id", "year", "species"), "prevalence": _KEYS}
        for role in (role for role in needed.get(self.kind, _SURVEY_COLUMNS) if role not in present):
            name = "year_start" if (self.kind, role) == ("surveys", "year") else role
            how = f"if all rows share one, add constants = {{ {name} = {_EXAMPLES.get(role)} }}"
            how = how if role in _EXAMPLES else "name it in `columns`"
            self.notes.append(f"No column of {self.path} looks like `{name}`. Under [{self.kind}], {how}.")


def in_series(tables: list[Table]) -> list[Table]:
    """Tables of one layout, whose names differ only in a year, become one with `{year}` in its path."""
    series = defaultdict(list)
    for table in tables:
        years = YEAR_IN_NAME.findall(table.path)
        pattern = YEAR_IN_NAME.sub("{year}", table.path) if len(years) == 1 else table.path
        series[pattern].append(table)
    joined = []
    for pattern, parts in series.items():
        layouts = {frozenset(split_heading(name).stem for name in part.content.cells) for part in parts}
        if len(parts) == 1 or len(layouts) > 1 or _repeat_each_other(parts):
            joined += parts
        else:
            year = int(YEAR_IN_NAME.findall(parts[-1].path)[0])
            joined.append(Table(pattern, replace(parts[-1].content, year=year)))
    return joined


def _repeat_each_other(parts: list[Table]) -> bool:
    """As the editions of a report do, each of which has the earlier years again."""
    years = []
    for part in parts:
        in_headings = {period.year for name in part.content.cells if (period := split_heading(name).period)}
        in_rows = {text for name in part.named("year")[:1] for text in part.content.cells[name]}
        years += [*(in_headings - {0}), *(in_rows - {""})]
    return len(set(years)) < len(years)


def _fits(heading: str, role: str) -> bool:
    if role != "prevalence":
        return is_called(heading, f"heading.{role}")
    is_bound = bool(re.search("lower|upper", heading))
    return not is_bound and (says(heading, "prevalence") or bool(_PREVALENCE.fullmatch(plain(heading))))


def _says_cases(text: str) -> bool:
    return says(text, "cases", "malaria")


def _is_named_survey(path: str) -> bool:
    """An MIS is as often a management information system."""
    return says(re.sub(r"\b[mi][id]s\b", "", plain(path)), "survey", "prevalence")


def _is_subgroup(heading: str) -> bool:
    return bool(re.search(r"[<>+]", heading)) or says(heading, "age_group", "female", "male")


def _counts_of_cases(numbers: Sequence[str]) -> list[str]:
    """The columns that could be cases, the likeliest first. An empty name stands for columns of bare periods."""

    def merit(name: str) -> tuple[bool, ...]:
        words = plain(name)
        is_whole = not _is_subgroup(name)
        says_cases = says(name, "cases", "malaria", "confirmed")
        is_value = not words or is_called(name, "heading.value", "total")
        return (
            says_cases or is_value,
            is_whole,
            not says(name, "cumulative"),
            name == "cases",
            says(name, "confirmed"),
            says_cases,
            "total" in words,
        )

    possible = [
        name
        for name in numbers
        if not is_rate(name) and not says(name, "people", "other_counts", "not_all_cases", "code")
    ]
    return sorted((name for name in possible if merit(name)[0] or len(numbers) == 1), key=merit, reverse=True)
