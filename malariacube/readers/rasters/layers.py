"""The rasters of a run, each checked and identified by its contents."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal

import pandas as pd
import shapely

from malariacube.geo.extent import footprint
from malariacube.geo.grid import Grid
from malariacube.geo.orient import shift_from
from malariacube.geo.regrid import Raster
from malariacube.models.maps.pieces import POPULATION, covariate_layer, limits_layer
from malariacube.models.preparation.population import bracket
from malariacube.readers.files import checksum
from malariacube.readers.rasters.bands import Bands
from malariacube.readers.rasters.paths import files_of
from malariacube.readers.rasters.people import are_everyone, are_separate, group_named
from malariacube.readers.rasters.raster import Rasters
from malariacube.readers.tables.table import read_table
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.inputs import CovariateFile, PopulationFile, PopulationSettings
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import POPULATION_TOTALS

Kind = Literal["people", "values", "presence", "classes"]
EVERY_YEAR = 0
_NEIGHBOURS = 3  # dates of other years, on each side, that help to fill a year's gaps
_LATER_STEPS = {"everyone", "path", "tiles", "years", "share", "fallback", "fill", "growth", "totals", "max_gap"}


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
    series: str = field(default="", compare=False)
    """The path in the settings, which may stand for many files."""

    def of_series(self, warnings: Iterable[str]) -> list[str]:
        """The warnings with the series named in place of this file, so that each is given once for all years."""
        return [warning.replace(self.name, self.series or self.name) for warning in warnings]


@dataclass(frozen=True)
class Stack:
    """All that one year's raster is made from, in order of date."""

    sources: tuple[Source, ...]
    in_year: slice
    """Those of the year itself. The others only fill gaps."""

    @property
    def first(self) -> Source:
        return self.sources[self.in_year][0]

    def of_series(self, warnings: list[str]) -> list[str]:
        for source in self.sources:
            warnings = source.of_series(warnings)
        return warnings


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
    extent: shapely.Geometry
    """Where some source has cells in every year."""
    cell_size: float
    """The side of its coarsest cells, in pixels, and at least 1."""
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
    for species, species_limits in settings.limits.items():
        layers |= species_limits.layers(species, limits_layer(species)) if species in settings.species else {}
    for _, block in settings:
        if callable(rasters := getattr(block, "rasters", None)):
            layers |= rasters()
    return layers


def read_layer(kind: Kind, file: RasterFile, years: Sequence[int], grid: Grid | None, findings: Findings) -> Layer:
    """Check each file's header, and raise every fault. Values are read later, by the workers."""
    faults = Findings()
    series = []
    totals = None
    reader = _SeriesReader(
        years, grid, findings, needs_everyone=isinstance(file, PopulationSettings) and not file.totals
    )
    for source in (file, *getattr(file, "fallback", ())):
        with faults.collecting():
            series.append(reader.read(source))
    if isinstance(file, PopulationSettings) and file.totals:
        with faults.collecting():
            totals = read_table(file.totals, POPULATION_TOTALS, findings)
            reader.checksums[file.totals.path] = checksum(file.totals.path)
    faults.stop_on_problems()
    constant = totals is None and all(EVERY_YEAR in stacks for stacks in series)
    layer_years = (EVERY_YEAR,) if constant else tuple(years)
    extent = shapely.union_all(reader.extents)
    return Layer(kind, layer_years, tuple(series), reader.checksums, extent, reader.cell_size, totals)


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
    needs_everyone: bool = False
    """Whether the rasters give the number of people, and not only their pattern under official totals."""
    checksums: dict[str, str] = field(default_factory=dict)
    extents: list[shapely.Geometry] = field(default_factory=list)
    """What all the files of each series cover."""
    cell_size: float = 1.0

    def read(self, file: RasterFile) -> Series:
        given = getattr(file, "years", ())
        needed = sorted({end for year in self.years for end in bracket(given, year)}) if given else self.years
        frames = []
        faults = Findings()
        layouts = {}
        for dated, day in files_of(file, needed):
            if day is None or needed[0] - 1 <= day.year <= needed[-1] + 1:
                with faults.collecting(), Rasters(self.findings) as rasters:
                    if isinstance(dated, PopulationFile):
                        dated = self._with_groups_told(dated, file.path, rasters)
                    steps = list(_frames(dated, day, rasters))
                    raster = rasters.open(steps[0].file)
                    self._check_place(raster, file.path if dated.tiles else dated.path, file.path)
                    layouts[raster.shape, raster.transform, raster.crs, raster.outline] = raster
                    frames += steps
                    bands = rasters.bands(dated)
                    if len(steps) > 1 or day is None or day.year in needed or getattr(file, "fill_gaps", False):
                        self._note_contents(dated, rasters)
        faults.stop_on_problems()
        self.extents.append(shapely.intersection_all([footprint(raster) for raster in layouts.values()]))
        if getattr(file, "fill_gaps", False) and len(layouts) > 1:
            raise InputError(Problem(file.path, "its files differ in their grids", "Align them, or drop `fill_gaps`"))
        if frames:
            self._note_reading(file, bands, frames, needed)
        if frames and frames[0].date is None:
            if given:
                raise InputError(Problem(file.path, "has no dates", "Put {year} in the path, or remove `years`"))
            return {EVERY_YEAR: self._stack(frames, EVERY_YEAR, file)}
        frames.sort(key=lambda frame: frame.date or date.min)
        self._check_years(frames, needed, file.path)
        return {year: self._stack(frames, year, file) for year in needed}

    def _with_groups_told(self, file: PopulationFile, pattern: str, rasters: Rasters) -> PopulationFile:
        """The settings, with `add_up` as the files' names show. Names of only some of the people are doubted."""
        names = [f"{Path(tile.path).name} {rasters.bands(tile).title}" for tile in file.each_tile()]
        groups = [group_named(name) for name in names]
        if file.add_up is None and are_separate(groups):
            file = file.model_copy(update={"add_up": True})
        if file.add_up:
            self.findings.note(f"{pattern}: {len(groups)} rasters of groups of people were added up.")
        if self.needs_everyone and not file.everyone and not are_everyone(groups):
            self.findings.doubt(
                f"{pattern}: is named for a part of the population, such as children or one sex, so rates for all "
                "ages would be too high. Name a raster of all the people or, if it is one, set `everyone = true`."
            )
        return file

    def _note_reading(self, file: RasterFile, bands: Bands, frames: list[_Frame], years: Sequence[int]) -> None:
        scale = bands.scales[0] if file.scale is None else file.scale
        offset = bands.offsets[0] if file.offset is None else file.offset
        steps = max(sum(frame.year in (year, EVERY_YEAR) for frame in frames) for year in years)
        readings = {
            f'as "{bands.title}"': bands.title,
            f"in {bands.unit}": bands.unit and file.scale is None and file.offset is None,
            f"times {scale:g}": scale != 1,
            f"plus {offset:g}": offset != 0,
            f"with {steps} dates a year" if frames[0].date else f"with {steps} undated bands for every year": steps > 1,
        }
        if said := [words for words, applies in readings.items() if applies]:
            self.findings.note(f"{file.path}: was read {', '.join(said)}.")

    def _check_place(self, raster: Raster, path: str, pattern: str) -> None:
        if self.grid is None:
            return
        window = raster.window(self.grid)
        if window is None:
            bounds = ", ".join(f"{edge:.2f}" for edge in self.grid.bounds)
            remedy = "Supply a raster of the same place, and check the CRS of both"
            raise InputError(Problem(path, f"misses the units, which lie within {bounds} (W, S, E, N)", remedy))
        cells = (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
        remedy = "Coarsen it"
        limits.refuse_above(limits.RASTER_CELLS, cells, "cells over the units", path, remedy)
        self.cell_size = max(self.cell_size, raster.cell_size(self.grid))
        in_pixel = min(raster.cell_size(self.grid) ** -2, cells)
        limits.refuse_above(limits.RASTER_CELLS_PER_PIXEL, in_pixel, "cells in a pixel", path, remedy)
        if shift := shift_from(raster, self.grid):
            self.findings.note(f"{pattern}: is shifted from the grid by {shift:.2g} of a cell, so it is resampled.")

    def _check_years(self, frames: list[_Frame], needed: Sequence[int], path: str) -> None:
        dates = pd.Series([frame.date for frame in frames], [frame.year for frame in frames], dtype=object)
        if absent := [year for year in needed if year not in dates.index]:
            remedy = "Add them, or list the years that exist in `years` to fill the others from those"
            raise InputError(Problem(path, f"has no date in {some(absent)}", remedy))
        counts = dates.index.value_counts()[list(needed)]
        months = dates.map(lambda day: day.month).groupby(level=0).agg(lambda month: month.max() - month.min())
        if partial := [y for y in needed if counts[y] < 0.75 * counts.max() or (counts[y] > 1 and months[y] < 6)]:
            self.findings.warn(f"{path}: covers only part of {some(partial)}, which may bias the annual summary.")

    def _stack(self, frames: list[_Frame], year: int, file: RasterFile) -> Stack:
        in_year = [step for step, frame in enumerate(frames) if frame.year == year]
        covariate = file if isinstance(file, CovariateFile) else None
        if len(in_year) > 1 and not covariate:
            raise InputError(
                Problem(file.path, f"has {len(in_year)} dates in {year}", "Choose one of them with `band`")
            )
        if len(in_year) == 1 and covariate and covariate.annual == "sd":
            raise InputError(Problem(file.path, "has one date in a year, so no SD", "Put {date} in the path"))
        reach = _NEIGHBOURS if covariate and covariate.fill_gaps else 0
        start = max(in_year[0] - reach, 0)
        chosen = frames[start : in_year[-1] + 1 + reach]
        sources = [
            self._source(frame.file, (frame.date.toordinal() if frame.date else step) * (len(chosen) > 1), file.path)
            for step, frame in enumerate(chosen)
        ]
        return Stack(tuple(sources), slice(in_year[0] - start, in_year[-1] + 1 - start))

    def _note_contents(self, file: RasterFile, rasters: Rasters) -> None:
        for tile in file.each_tile():
            self.checksums[tile.path] = rasters.checksum(tile)

    def _source(self, file: RasterFile, day: int, series: str) -> Source:
        digests = [self.checksums[tile.path] for tile in file.each_tile()]
        digest = hashlib.sha256("".join(digests).encode()).hexdigest() if file.tiles else digests[0]
        options = file.model_dump_json(exclude=_LATER_STEPS)
        return Source(file, file.path, digest, options, day, series)


def _frames(file: RasterFile, day: date | None, rasters: Rasters) -> Iterator[_Frame]:
    """A file's time steps. Bands with no dates are a year's steps only if `annual` says so."""
    bands = rasters.bands(file)
    if bands.undated_because and not file.band:
        remedy = "Save one quantity with CF units, such as `days since 2000-01-01`, or choose one step with `band`"
        raise InputError(Problem(file.path, bands.undated_because, remedy))
    for tile in file.each_tile()[1:]:
        if (len(rasters.bands(tile)), rasters.bands(tile).dates) != (len(bands), bands.dates):
            raise InputError(
                Problem(tile.path, f"has other bands or dates than {file.path}", "Give tiles of one product")
            )
    colours = (
        isinstance(file, CovariateFile) and file.index and not any(isinstance(b, str) for b in file.bands.values())
    )
    summarised = isinstance(file, CovariateFile) and (file.annual or file.suitability)
    if file.band or colours or len(bands) == 1 or not (bands.dates or summarised):
        yield _Frame(file, day)
        return
    for step in range(len(bands)):
        yield _Frame(file.model_copy(update={"band": step + 1}), bands.dates[step] if bands.dates else day)
