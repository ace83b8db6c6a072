"""From a run's rasters to a layer for each year: ingest, merge by priority, and interpolate."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from malariacube.flows.stages.land import FoundLand
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.preparation.population import bracket
from malariacube.readers import files
from malariacube.readers.inputs import Inputs
from malariacube.readers.rasters.layers import EVERY_YEAR, Layer, Source, Stack
from malariacube.readers.rasters.reach import review_reach
from malariacube.runtime.executor import Inline
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.objects import is_object
from malariacube.store.checkpoint import WORK
from malariacube.store.objects import stored_copy
from malariacube.tasks.burden.classes import ingest_classes
from malariacube.tasks.ingest import ingest_values, interpolate
from malariacube.tasks.job import Done, Job
from malariacube.tasks.people import BORROWED, ingest_people, interpolate_people, merge_people
from malariacube.tasks.sampling import Ingested

Yearly = Mapping[int, Done]


def ingest(run: Run, inputs: Inputs, land: FoundLand) -> list[Ingested]:
    """Every layer in each of its years."""
    review_reach(inputs.layers[POPULATION].extent, inputs.settings.population, inputs.units, run.findings)
    stages = _Stages(run, inputs, land)
    jobs = {
        (name, rank, year): stages.job(layer, stack)
        for name, layer in inputs.layers.items()
        for rank, series in enumerate(layer.series)
        for year, stack in series.items()
    }
    rasters = run.stage("ingest", jobs)
    ingested = []
    for name, layer in inputs.layers.items():
        series = [{year: rasters[name, rank, year] for year in stacks} for rank, stacks in enumerate(layer.series)]
        merged = series[0] if len(series) == 1 else stages.merged(name, series)
        yearly = stages.in_years(name, merged, layer.years)
        sources = layer.sources
        ingested += [Ingested(name, y, layer.kind, yearly[y].checkpoint, sources[y].series) for y in layer.years]
        for people in (series[0], merged) if name == POPULATION else ():  # the last year's tallies stand
            dict.update(run.counts, people[max(people)].result["people"])
    _name_the_swollen(run, inputs, [raster for (name, _, _), raster in rasters.items() if name == POPULATION])
    return ingested


def _name_the_swollen(run: Run, inputs: Inputs, counted: list[Done]) -> None:
    owners = {owner for raster in counted for owner in raster.result.get("swollen", ())}
    table = inputs.units.table
    if len(ids := table["unit_id"][table.index.isin(owners) & inputs.units.tree.is_finest & ~table["former"]]):
        run.findings.warn(
            f"Units {some(ids)} get over {BORROWED:.0%} of their people from just beyond their outlines. That suits "
            'a coast or a rough outline; at a land border, set `population.share = "area"`.'
        )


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
    inputs: Inputs
    land: FoundLand
    paths: dict[str, str] = field(default_factory=dict)
    """Where the workers find each file."""

    @property
    def place(self) -> dict[str, Any]:
        return {"grid": self.inputs.grid, "blocks": self.land.blocks}

    def job(self, layer: Layer, stack: Stack) -> Job:
        stack = replace(stack, sources=tuple(self._reachable(source, layer) for source in stack.sources))
        if layer.kind == "classes":
            return Job(stack.first.name, ingest_classes, {"source": stack.first} | self.place)
        if layer.kind != "people":
            arguments = {"stack": stack, "presence": layer.kind == "presence"}
            return Job(stack.first.name, ingest_values, arguments | self.place, cost=len(stack.sources))
        people = {
            "source": stack.first,
            "grid": self.inputs.grid,
            "pieces": self.land.pieces,
            "land": self.land.checkpoint,
            "onto_land": self.inputs.settings.population.share == "land",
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
        function: Callable[..., None] = interpolate
        shared = self.place
        if self.inputs.layers[name].kind == "people":
            function = interpolate_people
            shared = {"growth": self.inputs.settings.population.growth}
        same = {}
        jobs = {}
        for year in years:
            before, after = bracket(known, year)
            if before == after:
                same[year] = known[before]
                continue
            ends = [known[before].checkpoint, known[after].checkpoint]
            arguments = {"ends": ends, "along": (year - before) / (after - before)}
            jobs[year] = Job(f"{name} {year}", function, arguments | shared)
        return same | self.run.stage("interpolate", jobs)

    def _reachable(self, source: Source, layer: Layer) -> Source:
        paths = source.file.path, *source.file.tiles
        for path in set(paths) - set(self.paths):
            self.paths[path] = reachable(self.run, path, layer.checksums[path])
        first, *tiles = (self.paths[path] for path in paths)
        return replace(source, file=source.file.model_copy(update={"path": first, "tiles": tuple(tiles)}))
