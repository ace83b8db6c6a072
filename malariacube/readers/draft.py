"""Draft the settings of a run from the files in a folder. Every guess is written down for the user to check."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from malariacube.readers import boundaries, rasters, spelling
from malariacube.readers.cells import find_cells
from malariacube.readers.spelling import as_id, plain
from malariacube.readers.tables import read_table
from malariacube.schemas.errors import Findings, InputError, some
from malariacube.schemas.files import RasterFile, TableFile, UnitsFile
from malariacube.schemas.tables import CASES

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz", ".zip")
_USUAL_NAMES = {
    "year": ("year", "yr", "ano", "annee", "anio"),
    "month": ("month", "mois", "mes"),
    "species": ("species", "espece", "especie", "parasite"),
    "cases": ("cases", "cas", "casos"),
}
_PEOPLE = re.compile(r"pop|people|hrsl|gpw|landscan|_ppp_", re.IGNORECASE)
_DEPTH = 3


@dataclass
class _Boundaries:
    path: str
    size: int
    columns: dict[str, pd.Series]
    """Those that nearly tell the rows apart, as text."""


@dataclass
class Draft:
    """What a folder holds, and notes on all that needs a second look."""

    folder: Path
    units: list[_Boundaries] = field(default_factory=list)
    rasters: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Path) -> "Draft":
        draft = cls(folder)
        for path in _files(folder, _DEPTH):
            draft._add(path)
        draft.units.sort(key=lambda own: own.size)
        return draft

    def __bool__(self) -> bool:
        return bool(self.units or self.rasters or self.tables or self.notes)

    def _add(self, path: Path) -> None:
        name, faults = path.relative_to(self.folder).as_posix(), []
        for endings, add in (
            (rasters.ENDINGS + (".zip",), self._add_raster),
            (boundaries.ENDINGS + (".zip",), self._add_boundaries),
            (_TABLES, self._add_table),
        ):
            if path.suffix.lower() in endings:
                try:
                    return add(name, str(path))
                except InputError as error:
                    faults.append(error.problems[0])
        telling = [fault for fault in faults if "holds no file" not in fault.cause]
        self.notes += [f"{name} was left out: it {fault.cause}. {fault.remedy}." for fault in telling[:1]]
        return None

    def _add_raster(self, name: str, path: str) -> None:
        with rasters.Rasters(Findings()) as files:
            files.bands(RasterFile(path=path))
        self.rasters.append(name)

    def _add_boundaries(self, name: str, path: str) -> None:
        frame = boundaries.read_features(UnitsFile(path=path, level=0, id=""))
        columns = {column: as_id(frame[column]).fillna("") for column in frame.columns.drop(frame.geometry.name)}
        distinct = {key: text for key, text in columns.items() if text.nunique() > 0.6 * len(text) and all(text)}
        self.units.append(_Boundaries(name, len(frame), distinct))

    def _add_table(self, name: str, path: str) -> None:
        usual = [word for words in _USUAL_NAMES.values() for word in words]
        self.tables[name] = find_cells(TableFile(path=path), Findings(), [*usual, *CASES.columns])[0]

    def text(self) -> str:
        cases, joined = self._cases()
        years, species = self._extent(cases)
        series = _series(self.rasters)
        people = next((path for path in sorted(series, key=len) if _PEOPLE.search(Path(path).name)), None)
        if not people:
            self.notes.append("No raster is named like a population. Put its path under [population].")
        if others := [path for path in series if path != people and _PEOPLE.search(Path(path).name)]:
            self.notes.append(f"{people} is taken as the population, and {some(others)} was left out.")
        limits = {s: path for path in series for s in ("pf", "pv") if {s, "limits"} <= set(plain(path).split())}
        covariates: dict[str, Any] = {}
        for path in (path for path in series if path not in (people, *others, *limits.values())):
            name = plain(re.sub(r"\{\w+\}", "", Path(path).stem)).replace(" ", "_") or "covariate"
            covariates[name + f"_{len(covariates)}" * (name in covariates)] = _raster(path, series[path], years)
        population = _raster(people, series[people], years) if people else "population.tif"
        top = {"name": self.folder.resolve().name or "run", "store": "out", "years": years, "species": species}
        blocks = [
            _block("", top),
            *(_block("[[units]]", own) for own in self._units(joined)),
            _block("[cases]", cases),
            _block("[population]", population if isinstance(population, dict) else {"path": population}),
            _block("[covariates]", covariates),
            *([_block("[limits]", limits)] if limits else []),
        ]
        notes = ["Drafted from the files in this folder. Read it through, then run `malariacube check` on it."]
        notes += [f"CHECK: {note}" for note in self.notes]
        return "\n".join(["".join(f"# {_one_line(note)}\n" for note in notes), *blocks])

    def _cases(self) -> tuple[dict[str, Any], pd.Series]:
        """The table that looks most like case counts, and its column of units."""
        if not self.tables:
            self.notes.append("No table was found. Fill in cases.csv.")
            return {"path": "cases.csv"}, pd.Series([], dtype=str)
        known = {plain(text) for own in self.units for column in own.columns.values() for text in column}
        mapped = {name: _columns(cells, known) for name, cells in self.tables.items()}
        name = max(mapped, key=lambda own: (len(mapped[own]), "cas" in own.lower()))
        cells, columns = self.tables[name], mapped[name]
        if others := [own for own in self.tables if own != name]:
            self.notes.append(f"{name} is taken as the cases, and {some(others)} was left out.")
        wide = [spelling.as_species(own) in ("pf", "pv") for own in cells], [spelling.as_period(own) for own in cells]
        found = set(columns) | {"species", "cases"} if any(wide[0]) else set(columns)
        found |= {"year", "cases"} if any(wide[1]) else {"year"} if {"month", "date", "period"} & set(cells) else set()
        for key in (key for key in ("unit_id", "year", "species", "cases") if key not in found):
            constant = {"year": "year = 2020", "species": 'species = "pf"'}.get(key)
            how = f"if all rows share one, add constants = {{ {constant} }}" if constant else "name it in `columns`"
            self.notes.append(f"No column of {name} looks like `{key}`. Under [cases], {how}.")
        renamed = {key: own for key, own in columns.items() if key != own}
        joined = as_id(cells[columns["unit_id"]]) if "unit_id" in columns else pd.Series([], dtype=str)
        return {"path": name} | ({"columns": renamed} if renamed else {}), joined

    def _extent(self, cases: dict[str, Any]) -> tuple[list[int], list[str]]:
        """The table's years and species."""
        for constants in ({}, {"species": "pf"}):
            file = TableFile(**cases | {"path": self.folder / cases["path"], "constants": constants})
            try:
                table = read_table(file, CASES, Findings()).dropna(subset="cases")
            except InputError:
                continue
            if len(table):
                return [int(table["year"].min()), int(table["year"].max())], sorted(table["species"].unique())
        self.notes.append("Set `years` and `species`, which could not be read from the cases.")
        return [2020, 2020], ["pf"]

    def _units(self, joined: pd.Series) -> Iterator[dict[str, Any]]:
        if not self.units:
            self.notes.append("No boundaries were found. Put their path and their column of ids under [[units]].")
            yield {"path": "districts.shp", "level": 2, "id": "ID"}
        wanted, level = set(map(plain, joined.unique())), -1
        for own in self.units:
            hits = {key: len(wanted.intersection(map(plain, text))) for key, text in own.columns.items()}
            names = [key for key in hits if re.search(r"name|nom|_(en|fr|pt|es)$", key, re.IGNORECASE)]
            coded = [key for key in hits if re.search(r"(^|_|g)id|cod|iso", key, re.IGNORECASE)]
            name = max(names, key=hits.__getitem__, default=None)
            unit_id = max(hits, key=lambda key: (hits[key] * (key != name), key in coded), default="ID")
            if not any(hits.values()):
                self.notes.append(f"No column of {own.path} matches the cases' units.")
            digit = re.search(r"(?:adm\w{0,2}|level|id)_?(\d)(?!\d)", f"{own.path} {unit_id}", re.IGNORECASE)
            level = max(int(digit[1]) if digit else int(own.size > 1), level + 1)
            yield {"path": own.path, "level": level, "id": unit_id} | ({"name": name} if name else {})
        if len(self.units) > 1:
            self.notes.append("Each file of boundaries is taken as one admin level, the fewest units first.")


def _files(folder: Path, depth: int) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__")) or (path / "latest.json").exists() or (path / "work").is_dir():
            continue
        if path.is_file() or path.suffix == ".zarr":
            yield path
        elif depth > 1 and path.is_dir():
            yield from _files(path, depth - 1)


def _columns(cells: pd.DataFrame, units: set[str]) -> dict[str, str]:
    """The table's own name for each column that can be told."""
    found = {}
    for key, words in _USUAL_NAMES.items():
        near = [own for own in cells if own == key] or [own for own in cells if set(plain(own).split()) & set(words)]
        if len(near) == 1 and not spelling.as_period(plain(near[0]).split()[-1]):
            found[key] = near[0]
    hits = {own: len(units.intersection(map(plain, as_id(cells[own]).unique()[:50_000]))) for own in cells}
    best = max((own for own in hits if own not in found.values()), key=hits.__getitem__, default=None)
    if "unit_id" in cells or (best and hits[best]):
        found["unit_id"] = "unit_id" if "unit_id" in cells else str(best)
    return found


def _series(paths: list[str]) -> dict[str, list[int]]:
    """Files whose names differ only in a date become one path, with the years that it has."""
    groups = defaultdict(list)
    for path in paths:
        pattern, year = path, 0
        for match in re.finditer(r"(?<!\d)\d{4}(?:[-_.]?\d{2,3}){0,2}(?!\d)", path):
            if day := spelling.as_date(match[0]):
                pattern = path[: match.start()] + ("{year}" if len(match[0]) == 4 else "{date}") + path[match.end() :]
                year = day.year
        groups[pattern].append((path, year))
    return {
        pattern if len(own) > 1 else own[0][0]: sorted({year for _, year in own}) if len(own) > 1 else []
        for pattern, own in groups.items()
    }


def _raster(path: str, known: list[int], years: list[int]) -> str | dict[str, Any]:
    whole = not known or set(range(years[0], years[1] + 1)) <= set(known)
    return path if whole else {"path": path, "years": known}


def _block(title: str, values: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in (title, *(_pair(*item) for item in values.items())) if line)


def _pair(key: str, value: Any) -> str:
    """One line of TOML."""
    start = tomli_w.dumps({key: 0}).removesuffix("0\n")
    if isinstance(value, dict):
        return f"{start}{{ {', '.join(_pair(*item) for item in value.items())} }}"
    if isinstance(value, list):
        return f"{start}[{', '.join(_pair('item', item).removeprefix('item = ') for item in value)}]"
    return tomli_w.dumps({key: value}).strip()


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
