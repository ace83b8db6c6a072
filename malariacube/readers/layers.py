"""The rasters of a run, each checked and identified by its contents."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pandas as pd

from malariacube.geo.grid import Grid
from malariacube.geo.orient import shift_from
from malariacube.geo.regrid import Raster
from malariacube.models.maps.pieces import POPULATION, covariate_layer, limits_layer
from malariacube.models.preparation.population import bracket
from malariacube.readers.files import checksum, matching
from malariacube.readers.rasters import Rasters
from malariacube.readers.spelling import as_date
from malariacube.readers.tables import read_table
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import RasterFile
from malariacube.schemas.inputs import CovariateFile, PopulationSettings
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import POPULATION_TOTALS

Kind = Literal["people", "values", "presence", "classes"]
EVERY_YEAR = 0
_NEIGHBOURS = 3  # dates of other years, on each side, that help to fill a year's gaps
_LATER_STEPS = {"path", "years", "share", "fallback", "growth", "totals"}


@dataclass(frozen=True)
class Source:
    """One raster file, or one date of it. Where it lies is no part of its identity."""

    file: RasterFile = field(compare=False)
    name: str = field(compare=False)
    """The path that the user gave, which `file` leaves when it is copied for remote workers."""
    sha256: str
    options: str
    day: int = 0
    """The ordinal of its date, in a stack."""


@dataclass(frozen=True)
class Stack:
    """All that one year's raster is made from, in order of date."""

    sources: tuple[Source, ...]
    own: slice
    """Those of the year itself. The others only fill gaps."""

    @property
    def first(self) -> Source:
        return self.sources[self.own][0]


Series = Mapping[int, Stack]
"""By each year that exists and is needed, or under `EVERY_YEAR`."""


@dataclass(frozen=True)
class Layer:
    """A quantity on the grid."""

    kind: Kind
    years: tuple[int, ...]
    """The run's years or, if it never changes, `EVERY_YEAR`."""
    series: tuple[Series, ...]
    """In order of priority."""
    checksums: Mapping[str, str]
    totals: pd.DataFrame | None = None
    """Official totals of people, as read."""

    @property
    def sources(self) -> dict[int, Source]:
        """A file that stands for each of `years`."""
        return {year: self.series[0][bracket(self.series[0], year)[0]].first for year in self.years}


def wanted_layers(settings: RunSettings) -> dict[str, tuple[Kind, RasterFile]]:
    """Every raster by layer name. Any block of the settings adds its own through a `rasters()` method."""
    layers: dict[str, tuple[Kind, RasterFile]] = {POPULATION: ("people", settings.population)}
    layers |= {covariate_layer(name): ("values", file) for name, file in settings.covariates.items()}
    layers |= {limits_layer(s): ("presence", file) for s, file in settings.limits.items() if s in settings.species}
    for _, block in settings:
        if callable(rasters := getattr(block, "rasters", None)):
            layers |= rasters()
    return layers


def read_layer(kind: Kind, file: RasterFile, years: Sequence[int], grid: Grid | None, findings: Findings) -> Layer:
    """Check each file's header, and raise every fault. Values are read later, by the workers."""
    faults, series, totals = Findings(), [], None
    reader = _SeriesReader(years, grid, findings)
    for own in (file, *getattr(file, "fallback", ())):
        with faults.collecting():
            series.append(reader.read(own))
    if isinstance(file, PopulationSettings) and file.totals:
        with faults.collecting():
            totals = read_table(file.totals, POPULATION_TOTALS, findings)
            reader.checksums[file.totals.path] = checksum(file.totals.path)
    faults.stop_on_problems()
    constant = totals is None and all(EVERY_YEAR in own for own in series)
    return Layer(kind, (EVERY_YEAR,) if constant else tuple(years), tuple(series), reader.checksums, totals)


def paths_of(file: RasterFile, years: Sequence[int]) -> dict[str, date | None]:
    """The files that a path stands for, with the dates in their names."""
    if "{date}" in file.path:
        found = matching(file.path, {"{date}": r"(?P<date>\d{4}[-_.\d]{2,6})", "{year}": r"\d{4}"})
        dates = {path: as_date(match["date"]) for path, match in found.items()}
        if not dates or None in dates.values():
            cause = f"no date in {some(path for path in dates if not dates[path])}" if dates else "no such files"
            remedy = "Put {date} where the names have a date such as 2020-03, 20200315 or 2020075"
            raise InputError(Problem(file.path, cause, remedy))
        return dates
    if "{year}" in file.path:
        return {file.path.replace("{year}", str(year)): date(year, 1, 1) for year in years}
    return {file.path: None}


@dataclass(frozen=True)
class _Frame:
    file: RasterFile
    date: date | None

    @property
    def year(self) -> int:
        return self.date.year if self.date else EVERY_YEAR


@dataclass
class _SeriesReader:
    years: Sequence[int]
    grid: Grid | None
    findings: Findings
    checksums: dict[str, str] = field(default_factory=dict)

    def read(self, file: RasterFile) -> Series:
        given = getattr(file, "years", ())
        needed = sorted({own for year in self.years for own in bracket(given, year)}) if given else self.years
        frames, faults, layouts = [], Findings(), set()
        for path, day in paths_of(file, needed).items():
            if day is None or needed[0] - 1 <= day.year <= needed[-1] + 1:
                with faults.collecting(), Rasters(self.findings) as rasters:
                    own = list(_frames(file.model_copy(update={"path": path}), day, rasters))
                    raster = rasters.open(own[0].file)
                    self._check_place(raster, path, file.path)
                    layouts.add((raster.shape, raster.transform, raster.crs))
                    frames += own
        faults.stop_on_problems()
        if getattr(file, "fill_gaps", False) and len(layouts) > 1:
            raise InputError(Problem(file.path, "its files differ in their grids", "Align them, or drop `fill_gaps`"))
        if frames and frames[0].date is None:
            if given:
                raise InputError(Problem(file.path, "has no dates", "Put {year} in the path, or remove `years`"))
            return {EVERY_YEAR: self._stack(frames, EVERY_YEAR, file)}
        frames.sort(key=lambda frame: frame.date or date.min)
        self._check_years(frames, needed, file.path)
        return {year: self._stack(frames, year, file) for year in needed}

    def _check_place(self, raster: Raster, path: str, pattern: str) -> None:
        if self.grid is None:
            return
        window = raster.window(self.grid)
        if window is None:
            bounds = ", ".join(f"{edge:.2f}" for edge in self.grid.bounds)
            remedy = "Supply a raster of the same place, and check the CRS of both"
            raise InputError(Problem(path, f"misses the units, which lie within {bounds} (W, S, E, N)", remedy))
        cells, remedy = (window[0].stop - window[0].start) * (window[1].stop - window[1].start), "Coarsen it"
        limits.refuse_above(limits.RASTER_CELLS, cells, "cells over the units", path, remedy)
        in_pixel = min(raster.cell_size(self.grid) ** -2, cells)
        limits.refuse_above(limits.RASTER_CELLS_PER_PIXEL, in_pixel, "cells in a pixel", path, remedy)
        if shift := shift_from(raster, self.grid):
            self.findings.warn(f"{pattern}: is shifted from the grid by {shift:.2g} of a cell, so it is resampled.")

    def _check_years(self, frames: list[_Frame], needed: Sequence[int], path: str) -> None:
        dates = pd.Series([frame.date for frame in frames], [frame.year for frame in frames], dtype=object)
        if absent := [year for year in needed if year not in dates.index]:
            remedy = "Add them, or list the years that exist in `years` to fill the others from those"
            raise InputError(Problem(path, f"has no date in {some(absent)}", remedy))
        counts = dates.index.value_counts()[list(needed)]
        months = dates.map(lambda day: day.month).groupby(level=0).agg(lambda own: own.max() - own.min())
        if partial := [y for y in needed if counts[y] < 0.75 * counts.max() or (counts[y] > 1 and months[y] < 6)]:
            self.findings.warn(f"{path}: covers only part of {some(partial)}, which may bias the annual summary.")

    def _stack(self, frames: list[_Frame], year: int, file: RasterFile) -> Stack:
        own = [at for at, frame in enumerate(frames) if frame.year == year]
        covariate = file if isinstance(file, CovariateFile) else None
        if len(own) > 1 and not covariate:
            raise InputError(Problem(file.path, f"has {len(own)} dates in {year}", "Choose one of them with `band`"))
        if len(own) == 1 and covariate and covariate.annual == "sd":
            raise InputError(Problem(file.path, "has one date in a year, so no SD", "Put {date} in the path"))
        reach = _NEIGHBOURS if covariate and covariate.fill_gaps else 0
        start = max(own[0] - reach, 0)
        chosen = frames[start : own[-1] + 1 + reach]
        sources = [
            self._source(frame.file, (frame.date.toordinal() if frame.date else at) * (len(chosen) > 1))
            for at, frame in enumerate(chosen)
        ]
        return Stack(tuple(sources), slice(own[0] - start, own[-1] + 1 - start))

    def _source(self, file: RasterFile, day: int) -> Source:
        if file.path not in self.checksums:
            self.checksums[file.path] = checksum(file.path)
        return Source(file, file.path, self.checksums[file.path], file.model_dump_json(exclude=_LATER_STEPS), day)


def _frames(file: RasterFile, day: date | None, rasters: Rasters) -> Iterator[_Frame]:
    """A file's time steps. Bands with no dates are a year's steps only if `annual` says so."""
    bands = rasters.bands(file)
    colours = (
        isinstance(file, CovariateFile) and file.index and not any(isinstance(b, str) for b in file.bands.values())
    )
    if file.band or colours or len(bands) == 1 or not (bands.dates or getattr(file, "annual", None)):
        yield _Frame(file, day)
        return
    for step in range(len(bands)):
        yield _Frame(file.model_copy(update={"band": step + 1}), bands.dates[step] if bands.dates else day)
