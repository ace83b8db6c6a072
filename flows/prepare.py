"""From checked inputs to each region's pieces: index, ingest and gather."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from malariacube.flows.context import Run
from malariacube.flows.ingest import ingest
from malariacube.models.maps.pieces import POPULATION
from malariacube.readers.inputs import Inputs
from malariacube.readers.totals import totals_by_unit
from malariacube.readers.units import Units
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import INTERVENTIONS
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.gather import Ingested, gather
from malariacube.tasks.index import cut_pieces, find_land, store_boundaries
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
    totals = _totals(run, inputs)
    layers = ingest(run, inputs, land)
    shared = {
        "land": land.checkpoint,
        "grid": inputs.grid,
        "species": settings.species,
        "share_land": settings.population.share == "land",
        "max_gap": settings.grid.max_covariate_gap,
        "everywhere": settings.surveys is not None,  # a survey may lie where nobody is at risk
    }
    jobs = []
    for (name, units), own in zip(regions.items(), pieces, strict=True):
        scaled = _with_totals(layers, totals, inputs.units.regions[name], settings.years[0])
        arguments = {"name": name, "units": labels(units), "pieces": own} | _by_route(settings, name, scaled)
        jobs.append(Job(name, gather, arguments | shared, cost=len(units.table)))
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


def _by_route(settings: RunSettings, region: str, layers: list[Ingested]) -> dict[str, object]:
    if settings.surveys and settings.route_of(region) == "surveys":
        return {"layers": layers, "mesh_nodes": settings.surveys.model.mesh_nodes}
    return {
        "layers": [own for own in layers if not own.layer.startswith(INTERVENTIONS)],
        "mesh_nodes": settings.model.mesh_nodes,
    }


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


def _totals(run: Run, inputs: Inputs) -> np.ndarray | None:
    table, file = inputs.layers[POPULATION].totals, inputs.settings.population.totals
    if table is None or file is None:
        return None
    return totals_by_unit(table, file.path, inputs.units, inputs.settings.all_years, run.findings)


def _with_totals(layers: list[Ingested], totals: np.ndarray | None, units: slice, first_year: int) -> list[Ingested]:
    if totals is None:
        return layers
    return [
        replace(item, totals=totals[units, item.year - first_year]) if item.layer == POPULATION else item
        for item in layers
    ]
