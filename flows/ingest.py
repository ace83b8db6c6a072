"""From a run's rasters to a layer for each year: ingest, merge by priority, and interpolate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from malariacube.flows.context import Run
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.preparation.population import bracket
from malariacube.readers import files
from malariacube.readers.inputs import Inputs
from malariacube.readers.layers import EVERY_YEAR, Layer, Source, Stack
from malariacube.store.checkpoint import WORK
from malariacube.tasks.burden.classes import ingest_classes
from malariacube.tasks.combine import interpolate, merge
from malariacube.tasks.gather import Ingested
from malariacube.tasks.ingest import ingest_people, ingest_values
from malariacube.tasks.job import Done, Job

Yearly = Mapping[int, Done]


def ingest(run: Run, inputs: Inputs, land: Done) -> list[Ingested]:
    """Every layer in each of its years."""
    stages = _Stages(run, inputs, land)
    jobs = {
        (name, rank, year): stages.job(layer, stack)
        for name, layer in inputs.layers.items()
        for rank, series in enumerate(layer.series)
        for year, stack in series.items()
    }
    done, ingested = stages.finish("ingest", jobs), []
    for name, layer in inputs.layers.items():
        series = [{year: done[name, rank, year] for year in own} for rank, own in enumerate(layer.series)]
        merged = series[0] if len(series) == 1 else stages.merged(name, series)
        yearly, sources = stages.in_years(name, merged, layer.years), layer.sources
        ingested += [Ingested(name, y, layer.kind, yearly[y].checkpoint, sources[y].name) for y in layer.years]
        for own in (series[0], merged) if name == POPULATION else ():  # the last year's tallies stand
            dict.update(run.counts, own[max(own)].result["people"])
    return ingested


def reachable(run: Run, source: Source) -> Source:
    """Workers elsewhere cannot read this machine's disk, so they get a copy in the store."""
    if run.executor.shares_disk or not files.is_local(source.file.path):
        return source
    folder, (fs, path) = run.store / WORK / "inputs" / source.sha256, files.locate(source.file.path)
    for name, part in files.parts(source.file.path).items():
        if not folder.exists(name) or folder.fs.size(folder.path(name)) != fs.size(part):
            folder.upload(part, name)
    return replace(source, file=source.file.model_copy(update={"path": (folder / path.rsplit("/", 1)[-1]).url}))


@dataclass
class _Stages:
    run: Run
    inputs: Inputs
    land: Done
    paths: dict[str, str] = field(default_factory=dict)
    """Where the workers find each file."""

    @property
    def place(self) -> dict[str, Any]:
        return {"grid": self.inputs.grid, "blocks": [tuple(block) for block in self.land.result["blocks"]]}

    def finish(self, stage: str, jobs: Mapping[Any, Job]) -> dict[Any, Done]:
        """Jobs that are alike run once, so that no two write the same checkpoint."""
        identity = {key: tuple(job.parts.values()) for key, job in jobs.items()}
        distinct = {identity[key]: job for key, job in jobs.items()}
        done = dict(zip(distinct, self.run.stage(stage, list(distinct.values())), strict=True))
        return {key: done[identity[key]] for key in jobs}

    def job(self, layer: Layer, stack: Stack) -> Job:
        stack = replace(stack, sources=tuple(map(self._reachable, stack.sources)))
        if layer.kind == "classes":
            return Job(stack.first.name, ingest_classes, {"source": stack.first} | self.place)
        if layer.kind != "people":
            arguments = {"stack": stack, "presence": layer.kind == "presence"}
            return Job(stack.first.name, ingest_values, arguments | self.place, cost=len(stack.sources))
        people = {
            "source": stack.first,
            "land": self.land.checkpoint,
            "onto_land": self.inputs.settings.population.share == "land",
            "alone": len(layer.series) == 1,
        }
        return Job(stack.first.name, ingest_people, people | self.place, cost=2)

    def merged(self, name: str, series: list[dict[int, Done]]) -> Yearly:
        """One raster for each year in which any source has one."""
        years = sorted({year for own in series for year in own} - {EVERY_YEAR}) or [EVERY_YEAR]
        aligned = [self.in_years(name, own, years) for own in series]
        jobs = {
            year: Job(f"{name} {year}", merge, {"layers": [own[year].checkpoint for own in aligned]} | self.place)
            for year in years
        }
        return self.finish("merge", jobs)

    def in_years(self, name: str, known: Yearly, years: Collection[int]) -> Yearly:
        growth = self.inputs.settings.population.growth if self.inputs.layers[name].kind == "people" else None
        same, jobs = {}, {}
        for year in years:
            before, after = bracket(known, year)
            if before == after:
                same[year] = known[before]
                continue
            ends = [known[before].checkpoint, known[after].checkpoint]
            arguments = {"ends": ends, "along": (year - before) / (after - before), "growth": growth}
            jobs[year] = Job(f"{name} {year}", interpolate, arguments | self.place)
        return same | self.finish("interpolate", jobs)

    def _reachable(self, source: Source) -> Source:
        if source.name not in self.paths:
            self.paths[source.name] = reachable(self.run, source).file.path
        return replace(source, file=source.file.model_copy(update={"path": self.paths[source.name]}))
