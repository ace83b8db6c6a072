"""Prepare: cut each region's pixels into pieces, put the rasters on the grid, and read them at the pieces."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.preparation.population import bracket
from malariacube.planning.region import Prepared, Regions, labels
from malariacube.readers import files
from malariacube.readers.boundaries.units import Units
from malariacube.readers.rasters.layers import EVERY_YEAR, Layer, Source, Stack
from malariacube.readers.rasters.reach import review_reach
from malariacube.readers.tables.totals import totals_by_unit
from malariacube.runtime.executor import Inline
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.inputs import PopulationSettings
from malariacube.schemas.objects import is_object
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import INTERVENTIONS
from malariacube.store.checkpoint import WORK, Checkpoint
from malariacube.store.objects import stored_copy
from malariacube.tasks.job import Done, Job
from malariacube.tasks.prepare import gather as gather_jobs
from malariacube.tasks.prepare import index as index_jobs
from malariacube.tasks.prepare.index import Indexed, LandBlocks, batches, cut_pieces, store_boundaries
from malariacube.tasks.prepare.ingest import ingest_values
from malariacube.tasks.prepare.limits import LimitRules
from malariacube.tasks.prepare.people import (
    BORROWED,
    Borders,
    CountedPeople,
    find_borders,
    ingest_people,
    interpolate_people,
    merge_people,
)
from malariacube.tasks.prepare.sampling import Ingested


def boundaries(run: Run, units: Units) -> dict[str, Done[None]]:
    jobs = {}
    for name in units.regions:
        region = units.of(name)
        shapes = list(shapely.to_wkb(region.table.geometry.to_numpy()))
        arguments = {"shapes": shapes, "level": region.table["level"].to_numpy(), "parent": region.tree.parent}
        jobs[name] = Job(name, store_boundaries, arguments)
    return run.stage("boundaries", jobs, here=True)


def index(run: Run, units: Units, resolution_arcmin: float) -> dict[str, list[Done[Indexed]]]:
    jobs = {}
    for name, stored in boundaries(run, units).items():
        region = units.of(name)
        parts = batches(region.table.geometry.to_numpy(), region.tree, resolution_arcmin)
        for number, (span, work) in enumerate(parts, 1):
            arguments = {"boundaries": stored.checkpoint, "resolution_arcmin": resolution_arcmin, "units": span}
            label = name if number == 1 else f"region {name}, part {number}"
            jobs[name, number] = Job(label, cut_pieces, arguments, cost=work)
    pieces: dict[str, list[Done[Indexed]]] = {name: [] for name in units.regions}
    for (name, _), indexed in run.stage("index", jobs).items():
        pieces[name].append(indexed)
    return pieces


def _checkpoints(*regions: Sequence[Done[Indexed]]) -> list[Checkpoint]:
    return [part.checkpoint for parts in regions for part in parts]


@dataclass(frozen=True)
class IndexedLand:
    """The run's units, cut into pieces of the grid's pixels."""

    units: Units
    grid: Grid
    pieces: Mapping[str, Sequence[Done[Indexed]]]
    """Each region's, in parts."""
    cover: Done[LandBlocks]
    """How much of each pixel they cover."""


def find_land(run: Run, units: Units, grid: Grid, pieces: Mapping[str, Sequence[Done[Indexed]]]) -> IndexedLand:
    arguments = {"pieces": _checkpoints(*pieces.values()), "grid": grid}
    return IndexedLand(units, grid, pieces, run.single("land", Job("land", index_jobs.find_land, arguments)))


Yearly = Mapping[int, Done]


def ingest(
    run: Run,
    land: IndexedLand,
    layers: Mapping[str, Layer],
    population: PopulationSettings,
    ingest_jobs: Mapping[str, Callable[..., Any]],
) -> list[Ingested]:
    """Every layer in each of its years. `ingest_jobs` are for the kinds of raster that features have."""
    review_reach(layers[POPULATION].extent, population, land.units, run.findings)
    stages = _Stages(run, land, population, ingest_jobs)
    borders = stages.borders(layers[POPULATION])
    jobs = {
        (name, rank, year): stages.job(layer, stack, borders)
        for name, layer in layers.items()
        for rank, series in enumerate(layer.series)
        for year, stack in series.items()
    }
    rasters = run.stage("ingest", jobs)
    ingested = []
    for name, layer in layers.items():
        series = [{year: rasters[name, rank, year] for year in stacks} for rank, stacks in enumerate(layer.series)]
        merged = series[0] if len(series) == 1 else stages.merged(name, series)
        yearly = stages.in_years(name, merged, layer.years) if layer.kind == "people" else merged
        sources = layer.sources
        shared_at = borders if name == POPULATION else False
        for year in layer.years:
            before, after = bracket(yearly, year)
            item = Ingested(name, year, layer.kind, yearly[before].checkpoint, sources[year].series, borders=shared_at)
            if before != after:
                item = replace(item, following=yearly[after].checkpoint, along=(year - before) / (after - before))
            ingested.append(item)
        for people in (series[0], merged) if name == POPULATION else ():  # the last year's tallies stand
            dict.update(run.counts, people[max(people)].result.tallies)
    counted = [raster for (name, _, _), raster in rasters.items() if name == POPULATION]
    _name_the_swollen(run, land.units, counted, population)
    return ingested


def _name_the_swollen(run: Run, units: Units, counted: list[Done[CountedPeople]], file: PopulationSettings) -> None:
    owners = {owner for raster in counted for owner in raster.result.swollen}
    table = units.table
    if len(ids := table["unit_id"][table.index.isin(owners) & units.tree.is_finest & ~table["former"]]):
        swollen = f"Units {some(ids)} get over {BORROWED:.0%} of their people from just beyond their outlines"
        if file.share == "auto":
            run.findings.note(f"{swollen}, where the raster shows a coast (`population.share`).")
        else:
            run.findings.warn(f"{swollen}. That suits a coast; at a land border, remove `population.share`.")


def reachable(run: Run, path: str, sha256: str) -> str:
    """Workers elsewhere cannot read this machine's disk, so they get a copy in the store."""
    if is_object(path) and not isinstance(run.executor, Inline):
        return stored_copy(run.store, path, sha256)
    if run.executor.shares_disk or not files.is_local(path):
        return path
    folder = run.store / WORK / "inputs" / sha256
    fs = files.locate(path)[0]
    parts, main = files.parts_to_copy(path)
    for name, part in parts.items():
        if not folder.exists(name) or folder.fs.size(folder.path(name)) != fs.size(part):
            folder.upload(part, name)
    return (folder / main).url


@dataclass
class _Stages:
    run: Run
    land: IndexedLand
    population: PopulationSettings
    ingest_jobs: Mapping[str, Callable[..., Any]]
    paths: dict[str, str] = field(default_factory=dict)
    """Where the workers find each file."""

    @property
    def place(self) -> dict[str, Any]:
        return {"grid": self.land.grid, "blocks": self.land.cover.result.blocks}

    def borders(self, population: Layer) -> Borders:
        """Each source's first year shows them, so that a further year changes nothing."""
        if self.population.share != "auto":
            return self.population.share == "area"
        sources = [self._reachable(series[min(series)].first, population) for series in population.series]
        arguments = {"sources": sources, "grid": self.land.grid, "land": self.land.cover.checkpoint}
        return self.run.single("borders", Job("borders", find_borders, arguments)).checkpoint

    def job(self, layer: Layer, stack: Stack, borders: Borders) -> Job:
        stack = replace(stack, sources=tuple(self._reachable(source, layer) for source in stack.sources))
        if layer.kind in self.ingest_jobs:
            return Job(stack.first.name, self.ingest_jobs[layer.kind], {"source": stack.first} | self.place)
        if layer.kind != "people":
            arguments = {"stack": stack, "presence": layer.kind == "presence"}
            return Job(stack.first.name, ingest_values, arguments | self.place, cost=len(stack.sources))
        people = {
            "source": stack.first,
            "grid": self.land.grid,
            "pieces": _checkpoints(*self.land.pieces.values()),
            "land": self.land.cover.checkpoint,
            "borders": borders,
            "alone": len(layer.series) == 1,
        }
        return Job(stack.first.name, ingest_people, people, cost=2)

    def merged(self, name: str, series: list[dict[int, Done]]) -> Yearly:
        """One raster for each year in which any source has one."""
        years = sorted({year for source in series for year in source} - {EVERY_YEAR}) or [EVERY_YEAR]
        aligned = [self.in_years(name, source, years) for source in series]
        jobs = {
            year: Job(f"{name} {year}", merge_people, {"layers": [source[year].checkpoint for source in aligned]})
            for year in years
        }
        return self.run.stage("merge", jobs)

    def in_years(self, name: str, known: Yearly, years: Collection[int]) -> Yearly:
        """People between the years of their rasters. Other layers are interpolated at the pieces."""
        same = {}
        jobs = {}
        for year in years:
            before, after = bracket(known, year)
            if before == after:
                same[year] = known[before]
                continue
            ends = [known[before].checkpoint, known[after].checkpoint]
            arguments = {"ends": ends, "along": (year - before) / (after - before), "growth": self.population.growth}
            jobs[year] = Job(f"{name} {year}", interpolate_people, arguments)
        return same | self.run.stage("interpolate", jobs)

    def _reachable(self, source: Source, layer: Layer) -> Source:
        paths = source.file.path, *source.file.tiles
        for path in set(paths) - set(self.paths):
            self.paths[path] = reachable(self.run, path, layer.checksums[path])
        first, *tiles = (self.paths[path] for path in paths)
        return replace(source, file=source.file.model_copy(update={"path": first, "tiles": tuple(tiles)}))


def gather(
    run: Run,
    settings: RunSettings,
    land: IndexedLand,
    layers: list[Ingested],
    official_people: pd.DataFrame | None,
    rules: Sequence[LimitRules],
) -> Regions:
    """`official_people` is the table of totals that the population is scaled to."""
    totals = None
    if official_people is not None and (file := settings.population.totals):
        totals = totals_by_unit(official_people, file.path, land.units, settings.all_years, run.findings)
    if unknown := sorted(set(settings.population.fill) - set(land.units.table["unit_id"])):
        run.findings.problem("setting `population.fill`", f"{some(unknown)} is no unit's id", "Correct the list")
    shared = {
        "land": land.cover.checkpoint,
        "grid": land.grid,
        "species": settings.species,
        "max_gap": settings.grid.max_covariate_gap,
        "everywhere": settings.surveys is not None,  # a survey may lie where nobody is at risk
    }
    units = {name: land.units.of(name) for name in land.units.regions}
    jobs = {}
    first_piece = 0
    for name, span in land.units.regions.items():
        scaled = _with_totals(layers, totals, span, settings.years[0])
        arguments = {"name": name, "units": labels(units[name]), "pieces": _checkpoints(land.pieces[name])}
        arguments |= {"first_piece": first_piece} | _by_route(settings, name, scaled) | shared
        arguments["rules"] = [replace(rule, free=rule.free[span], cases=rule.cases[span]) for rule in rules]
        arguments["fill"] = sorted(set(settings.population.fill) & set(units[name].table["unit_id"]))
        first_piece += sum(part.result.pieces for part in land.pieces[name])
        jobs[name] = Job(name, gather_jobs.gather, arguments, cost=len(units[name].table))

    regions = {}
    ranges = []
    for name, gathered in run.stage("gather", jobs).items():
        ranges += gathered.result.ranges
        shape = len(units[name].table), len(settings.all_years)
        stored = gathered.checkpoint.folder.read_npz("people.npz")
        people = {kind: np.broadcast_to(counts, shape) for kind, counts in stored.items()}
        first_unit = land.units.regions[name].start
        regions[name] = Prepared(name, units[name], first_unit, gathered, people, dict(gathered.result.tiles))
    _note_ranges(run, ranges, layers)
    remainders = [region.people["population"][~region.units.tree.is_finest, -1].sum() for region in regions.values()]
    run.counts["people_in_remainders"] = sum(remainders)
    return regions


def _note_ranges(run: Run, ranges: Sequence[gather_jobs.ValueRange], layers: Sequence[Ingested]) -> None:
    """Each covariate's range over all regions and years, by which a wrong unit or a fill shows."""
    for layer, path in {item.layer: item.name for item in layers}.items():
        if parts := [part for part in ranges if part.layer == layer]:
            mean = np.average([part.mean for part in parts], weights=[part.pixels for part in parts])
            span = f"{min(part.lowest for part in parts):.5g} to {max(part.highest for part in parts):.5g}"
            run.findings.note(f"{path}: `{layer}` runs from {span} on the land at risk, with a mean of {mean:.5g}.")


def _by_route(settings: RunSettings, region: str, layers: list[Ingested]) -> dict[str, object]:
    if settings.surveys and settings.route_of(region) == "surveys":
        return {"layers": layers, "mesh_nodes": settings.surveys.model.mesh_nodes}
    return {
        "layers": [item for item in layers if not item.layer.startswith(INTERVENTIONS)],
        "mesh_nodes": settings.model.mesh_nodes,
    }


def _with_totals(layers: list[Ingested], totals: np.ndarray | None, units: slice, first_year: int) -> list[Ingested]:
    if totals is None:
        return layers
    return [
        replace(item, totals=totals[units, item.year - first_year]) if item.layer == POPULATION else item
        for item in layers
    ]
