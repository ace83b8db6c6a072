"""Draft the settings of a run from the files in a folder. Every guess is written down for the user to check."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.boundaries import features
from malariacube.readers.boundaries.levels import describe
from malariacube.readers.draft import writing
from malariacube.readers.draft.joins import Boundaries, in_best_forms, unit_blocks, with_provinces_joined
from malariacube.readers.draft.rasters import raster_blocks
from malariacube.readers.draft.tables import Table, in_series
from malariacube.readers.rasters import raster
from malariacube.readers.rasters.classes import class_codes
from malariacube.readers.tables.spelling import as_species
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile, UnitsFile
from malariacube.schemas.tables import CASES, YEAR, text

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".json", ".parquet", ".gz", ".zip")
_DEPTH = 3
_SPECIES = text(required=False, blank=True)
_EXTENTS = {
    "cases": CASES,
    "prevalence": pa.DataFrameSchema({"year": YEAR, "species": _SPECIES}),
    "surveys": pa.DataFrameSchema({"year_start": YEAR, "species": _SPECIES}),
}
"""The kinds of table, and what to read of each for its years and species."""


@dataclass
class Draft:
    """What a folder holds, and notes on all that needs a second look."""

    folder: Path
    units: list[Boundaries] = field(default_factory=list)
    rasters: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """With the codes of each that looks like a map of classes."""
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Path) -> "Draft":
        draft = cls(folder)
        for path in _files(folder, _DEPTH):
            draft._add(path)
        draft._drop_copies()
        draft.units = with_provinces_joined(draft.units, draft.notes)
        draft.tables = in_series(draft.tables)
        draft.units.sort(key=lambda level: len(level.attributes))
        if not draft.tables and draft.units:
            draft._add_attributes(draft.units[-1].settings["path"])
        return draft

    def __bool__(self) -> bool:
        return bool(self.units or self.rasters or self.tables or self.notes)

    def _add(self, path: Path) -> None:
        name = path.relative_to(self.folder).as_posix()
        faults = []
        for endings, add in (
            (raster.ENDINGS + (".zip",), self._add_raster),
            (features.ENDINGS + (".zip",), self._add_boundaries),
            (_TABLES, self._add_table),
        ):
            if path.suffix.lower() in endings:
                try:
                    return add(name, path)
                except InputError as error:
                    faults.append(error.problems[0])
        telling = [fault for fault in faults if "holds no file" not in fault.cause]
        self.notes += [f"{name} was left out: it {fault.cause}. {fault.remedy}." for fault in telling[:1]]
        return None

    def _add_raster(self, name: str, path: Path) -> None:
        with raster.Rasters(Findings()) as files:
            files.bands(RasterFile(path=str(path)))
            self.rasters[name] = ()
            with suppress(InputError):  # `check` reports a raster that needs settings
                self.rasters[name] = tuple(class_codes(files.open(RasterFile(path=str(path))), name))

    def _add_boundaries(self, name: str, path: Path) -> None:
        levels = []
        for stated in describe(str(path)) or [{}]:
            frame = features.read_features(UnitsFile(**{"path": str(path), "level": 0, "id": ""} | stated))
            attributes = pd.DataFrame(frame.drop(columns=frame.geometry.name))
            levels.append(Boundaries({"path": name} | stated, attributes, frame.geometry.to_crs(4326)))
        self.units += levels

    def _add_table(self, name: str, path: Path) -> None:
        self.tables.append(Table.of(name, path))

    def _add_attributes(self, name: str) -> None:
        """With no table, the counts may be among the boundaries' own attributes."""
        with suppress(InputError):
            table = Table.of(name, self.folder / name)
            self.tables += [table] if table.likeness_to_cases()[0] else []

    def _drop_copies(self) -> None:
        """An archive and what was unpacked from it hold the same levels."""
        kept: list[Boundaries] = []
        for level in in_best_forms(self.units):
            if original := next((other for other in kept if other.attributes.equals(level.attributes)), None):
                path = level.settings["path"]
                other = original.settings["path"]
                self.notes.append(f"Units of {path} were left out, as they repeat those of {other}.")
            else:
                kept.append(level)
        self.units = kept

    def text(self) -> str:
        tables = self.table_blocks()
        years, species = self.extent(tables)
        top = {"name": self.folder.resolve().name or "run", "store": "out", "years": years, "species": species}
        blocks = [
            ("", top),
            *(("[[units]]", block) for block in unit_blocks(self.units, "surveys" not in tables, self.notes)),
            *((f"[{kind}]", block) for kind, block in tables.items()),
            *raster_blocks(self.rasters, years, self.notes).items(),
        ]
        notes = ["Drafted from the files in this folder. Read it through, then run `malariacube check` on it."]
        notes += [f"CHECK: {note}" for note in dict.fromkeys(self.notes)]
        return "\n".join([writing.comments(notes), *(writing.block(*block) for block in blocks)])

    def table_blocks(self) -> dict[str, dict[str, Any]]:
        """A block for the likeliest table of each kind."""
        blocks = {}
        aliases = [t.path for t in self.tables if t.kind == "aliases" and "draft" not in t.path]
        surveyed = any(table.kind in ("surveys", "prevalence") for table in self.tables)
        for kind in _EXTENTS:
            tables = sorted((t for t in self.tables if t.kind == kind), key=Table.likeness_to_cases, reverse=True)
            if not tables:
                continue
            if kind == "cases" and surveyed and not any(tables[0].likeness_to_cases()):
                self.notes.append(f"{some(table.path for table in tables)} was left out, as it shows no cases.")
                continue
            if tables[1:]:
                others = some(table.path for table in tables[1:])
                self.notes.append(f"{tables[0].path} is taken as the {kind}, and {others} was left out.")
            blocks[kind] = tables[0].block(self.units)
            self.notes += tables[0].notes
            if aliases and kind != "surveys":
                blocks[kind]["aliases"] = aliases[0]
                self.notes.append(f"{aliases[0]} is taken as the aliases of the {kind}.")
        if not blocks:
            self.notes.append("No table was found. Fill in cases.csv.")
        return blocks or {"cases": {"path": "cases.csv"}}

    def extent(self, blocks: dict[str, dict[str, Any]]) -> tuple[list[int], list[str]]:
        """The years and species of the first table. It is read leniently, as `check` will find its faults."""
        kind, block = next(iter(blocks.items()))
        schema = _EXTENTS[kind]
        columns = {
            role: name for role, name in block.get("columns", {}).items() if kind == "cases" or role in schema.columns
        }
        for constants in ({}, {"species": "pf"}):
            path = str(self.folder / block["path"])
            findings = Findings()
            file = TableFile(path=path, columns=columns, constants=constants, missing_months="zero")
            try:
                table = read_table(file, schema, findings)
            except InputError:
                continue
            table = table.dropna(subset="cases") if kind == "cases" else table
            years = table["year_start" if kind == "surveys" else "year"]
            species = {as_species(name) for name in table["species"].dropna()} & {"pf", "pv"}
            self.notes += [note.replace(path, block["path"]) for note in findings.notes if ": the years are " in note]
            doubts = [*findings.doubts, *(str(fault) for fault in findings.problems if fault.where == file.path)]
            self.notes += [doubt.replace(f"{self.folder.resolve().as_posix()}/", "") for doubt in doubts]
            if kind == "cases" and any("were added up to years" in note for note in findings.notes):
                self._fill_months(block, findings)
            if len(table):
                return [int(years.min()), int(years.max())], sorted(species or {"pf"})
        self.notes.append(f"Set `years` and `species`, which could not be read from the {kind}.")
        return [2020, 2020], ["pf"]

    def _fill_months(self, block: dict[str, Any], findings: Findings) -> None:
        block["missing_months"] = "model"
        if any("have missing periods" in note for note in findings.notes):
            self.notes.append(
                f"{block['path']} lacks some periods, which a model will fill. If they had no cases, as often in "
                'exports of DHIS2, set missing_months = "zero".'
            )


def _files(folder: Path, depth: int) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__")) or (path / "latest.json").exists() or (path / "work").is_dir():
            continue
        if path.is_file() or path.suffix == ".zarr":
            yield path
        elif depth > 1 and path.is_dir():
            yield from _files(path, depth - 1)
