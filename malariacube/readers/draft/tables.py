"""Tell what a table holds, and draft its block."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from malariacube.readers.draft.joins import Boundaries, find_join
from malariacube.readers.tables.cells import FileTable, find_cells
from malariacube.readers.tables.dating import date_columns
from malariacube.readers.tables.place_words import is_place_heading
from malariacube.readers.tables.spelling import as_species, is_rate, plain
from malariacube.readers.tables.table import holds_numbers
from malariacube.readers.tables.wide import SPECIES, split_heading
from malariacube.readers.vocabulary import is_called, says
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES

_SURVEY_COLUMNS = ("year", "species", "lower_age", "upper_age", "method")
_KEYS = ("unit_id", *_SURVEY_COLUMNS)
_EXAMPLES = {"year": "2020", "species": '"pf"', "lower_age": "2", "upper_age": "10", "method": '"Microscopy"'}
_PREVALENCE = re.compile(r"(?:.* )?pr(?: .*)?|(?:rdt|mic|microscopy) (?:percent|rate)")
_SOUGHT = [
    "yr",
    "ano",
    "annee",
    "tahun",
    "month",
    "period",
    "periodid",
    "cas",
    "casos",
    "latitude",
    "longitude",
    *CASES.columns,
]


@dataclass
class Table:
    path: str
    content: FileTable
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, path: Path) -> "Table":
        return cls(name, find_cells(TableFile(path=str(path)), Findings(), _SOUGHT))

    def named(self, role: str) -> list[str]:
        """The columns whose headings fit a role, with the role's own name first."""
        headings = [name for name in self.content.cells if _fits(name, role)]
        if role == "year":
            years = r"(?:FY ?)?(?:19|20)\d\d.*|\d\d?\W\d\d?\W\d{4}"
            headings = [
                name for name in headings if self.content.cells[name].str.fullmatch(years).any() or name == role
            ]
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
        return "prevalence" if surveyed or self.named("prevalence") or _is_named_survey(self.path) else "cases"

    @cached_property
    def numbers(self) -> list[str]:
        """What the columns of numbers count: for a column of one period, its heading without that."""
        cells = self.content.cells
        labels = {*self.named("year"), *date_columns(cells, CASES), *CASES.columns} - {"cases"}
        names = [name for name in cells if name not in labels and holds_numbers(cells[name])]
        return list(dict.fromkeys(split_heading(name).stem for name in names))

    def likeness_to_cases(self) -> tuple[bool, ...]:
        counts = any(_says_cases(name) or as_species(name) in SPECIES for name in self.numbers)
        return counts, _says_cases(self.path), bool(_counts_of_cases(self.numbers))

    def block(self, levels: Sequence[Boundaries]) -> dict[str, Any]:
        columns = self._roles(["year", "species"] if self.kind == "cases" else _SURVEY_COLUMNS)
        if self.kind == "surveys":
            columns |= self._roles(["latitude", "longitude", "examined", "positive"])
        elif self.kind == "prevalence":
            counts = self._roles(["examined", "positive"])
            columns |= counts if len(counts) == 2 else self._prevalence(columns.values())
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

    def _prevalence(self, used: Iterable[str]) -> dict[str, str]:
        if named := self._roles(["prevalence"]):
            return named
        numbers = sorted(set(self.numbers) - set(used), key=lambda name: (name != "value", name))
        if numbers[:1] != ["value"] and len(numbers) != 1:
            self.notes.append(f"No column of {self.path} looks like `prevalence`. Name it in `columns`.")
            return {}
        self.notes.append(f'In {self.path}, "{numbers[0]}" is taken as `prevalence`, by the name of the file.')
        self._note_choice("prevalence", numbers[0], numbers[1:])
        return {"prevalence": numbers[0]}

    def _percent(self, column: str | None) -> dict[str, bool]:
        cells = self.content.cells.get(column, pd.Series(dtype=str))
        if not (pd.to_numeric(cells.str.replace(",", "."), errors="coerce") > 1).any():
            return {}
        self.notes.append(f"The prevalence in {self.path} passes 1, so it is taken to be in per cent.")
        return {"percent": True}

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
        if self.kind != "surveys" and (date_columns(cells, CASES) or any(split_heading(n).period for n in cells)):
            present.add("year")
        if self.kind == "cases" and "cases" not in columns and any(as_species(n) in SPECIES for n in self.numbers):
            present.add("species")
        needed = {"cases": ("unit_id", "year", "species"), "prevalence": _KEYS}
        for role in (role for role in needed.get(self.kind, _SURVEY_COLUMNS) if role not in present):
            name = "year_start" if (self.kind, role) == ("surveys", "year") else role
            how = f"if all rows share one, add constants = {{ {name} = {_EXAMPLES.get(role)} }}"
            how = how if role in _EXAMPLES else "name it in `columns`"
            self.notes.append(f"No column of {self.path} looks like `{name}`. Under [{self.kind}], {how}.")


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
            name == "cases",
            says(name, "confirmed"),
            says_cases,
            "total" in words,
        )

    possible = [
        name for name in numbers if not is_rate(name) and not says(name, "people", "other_counts", "not_all_cases")
    ]
    return sorted((name for name in possible if merit(name)[0] or len(numbers) == 1), key=merit, reverse=True)
