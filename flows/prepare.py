"""From checked inputs to each region's pieces: index, ingest and gather."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from malariacube.flows.context import Run
from malariacube.readers import files
from malariacube.readers.inputs import Inputs
from malariacube.readers.layers import Source
from malariacube.readers.units import Units
from malariacube.store.checkpoint import WORK, Checkpoint
from malariacube.tasks.gather import Ingested, gather
from malariacube.tasks.index import cut_pieces, find_land, store_boundaries
from malariacube.tasks.ingest import ingest_people, ingest_values
from malariacube.tasks.job import Done, Job


@dataclass(frozen=True)
class Prepared:
    """A region that is ready to fit."""

    name: str
    units: Units
    first_unit: int
    """Where its units start among all the run's."""
    done: Done
    people: dict[str, np.ndarray]
    """Units × years on each unit's own land: `population`, and those at risk of each species."""

    @property
    def checkpoint(self) -> Checkpoint:
        return self.done.checkpoint

    @property
    def size(self) -> int:
        return self.done.result["pieces"]

    @property
    def tiles(self) -> dict[tuple[int, int], int]:
        """How many pieces it has in each shard."""
        spans = self.done.result["tiles"].items()
        return {(int(key.split("_")[0]), int(key.split("_")[1])): stop - start for key, (start, stop) in spans}


def labels(units: Units) -> pd.DataFrame:
    """What jobs need to know of units."""
    return pd.DataFrame(units.table[["unit_id", "level", "name", "parent"]])


def prepare(run: Run, inputs: Inputs) -> list[Prepared]:
    settings = inputs.settings
    regions = {name: inputs.units.of(name) for name in inputs.units.regions}
    pieces = _index(run, regions, settings.grid.resolution_arcmin)
    [land] = run.stage("land", [Job("land", find_land, {"pieces": pieces, "grid": inputs.grid})])
    shared = {
        "land": land.checkpoint,
        "layers": _ingest(run, inputs, land),
        "grid": inputs.grid,
        "species": settings.species,
        "share_land": settings.population.share == "land",
        "mesh_nodes": settings.model.mesh_nodes,
        "max_gap": settings.grid.max_covariate_gap,
    }
    jobs = [
        Job(
            name,
            gather,
            {"name": name, "units": labels(units), "pieces": own} | shared,
            cost=len(units.table),
        )
        for (name, units), own in zip(regions.items(), pieces, strict=True)
    ]
    prepared = []
    for (name, units), done in zip(regions.items(), run.stage("gather", jobs), strict=True):
        shape = len(units.table), len(settings.all_years)
        people = {
            key: np.broadcast_to(own, shape) for key, own in done.checkpoint.folder.read_npz("people.npz").items()
        }
        prepared.append(Prepared(name, units, inputs.units.regions[name].start, done, people))
    remainders = sum(own.people["population"][~own.units.tree.is_finest, -1].sum() for own in prepared)
    run.counts["people_in_remainders"] = remainders
    return prepared


def _index(run: Run, regions: dict[str, Units], resolution: float) -> list[Checkpoint]:
    def polygons(units: Units) -> dict[str, object]:
        shapes = list(shapely.to_wkb(units.table.geometry.to_numpy()))
        return {"shapes": shapes, "level": units.table["level"].to_numpy(), "parent": units.tree.parent}

    stored = run.stage(
        "boundaries", [Job(name, store_boundaries, polygons(u)) for name, u in regions.items()], here=True
    )
    jobs = [
        Job(
            name,
            cut_pieces,
            {"boundaries": done.checkpoint, "resolution_arcmin": resolution},
            cost=len(units.table),
        )
        for (name, units), done in zip(regions.items(), stored, strict=True)
    ]
    return [done.checkpoint for done in run.stage("index", jobs)]


def _ingest(run: Run, inputs: Inputs, land: Done) -> list[Ingested]:
    wanted = [
        (name, year, layer.kind, source)
        for name, layer in inputs.layers.items()
        for year, source in layer.sources.items()
    ]
    people = {"land": land.checkpoint, "onto_land": inputs.settings.population.share == "land"}
    jobs = []
    for _, _, kind, source in wanted:
        arguments = {
            "source": _reachable(run, source),
            "grid": inputs.grid,
            "blocks": [tuple(b) for b in land.result["blocks"]],
        }
        if kind == "people":
            jobs.append(Job(source.name, ingest_people, arguments | people, cost=2))
        else:
            jobs.append(Job(source.name, ingest_values, arguments | {"presence": kind == "presence"}))
    ingested = []
    for (name, year, kind, source), done in zip(wanted, run.stage("ingest", jobs), strict=True):
        ingested.append(Ingested(name, year, kind, done.checkpoint, source.name))
        if name == "population":  # the last year's stand
            dict.update(run.counts, done.result["people"])
    return ingested


def _reachable(run: Run, source: Source) -> Source:
    """Workers elsewhere cannot read this machine's disk, so they get a copy in the store."""
    if run.executor.shares_disk or not files.is_local(source.file.path):
        return source
    folder, (fs, path) = run.store / WORK / "inputs" / source.sha256, files.locate(source.file.path)
    for name, part in files.parts(source.file.path).items():
        if not folder.exists(name) or folder.fs.size(folder.path(name)) != fs.size(part):
            folder.upload(part, name)
    return replace(source, file=source.file.model_copy(update={"path": (folder / path.rsplit("/", 1)[-1]).url}))
