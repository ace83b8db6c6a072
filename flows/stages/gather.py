"""Gather: read every raster at each region's pieces."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from malariacube.flows.stages.land import FoundLand
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.limits import limit_rules
from malariacube.planning.region import Prepared, Regions, labels
from malariacube.readers.inputs import Inputs
from malariacube.readers.tables.totals import totals_by_unit
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import INTERVENTIONS
from malariacube.tasks import gather as tasks
from malariacube.tasks.job import Done, Job
from malariacube.tasks.sampling import Ingested


def gather(run: Run, inputs: Inputs, pieces: Mapping[str, Done], land: FoundLand, layers: list[Ingested]) -> Regions:
    settings = inputs.settings
    totals = _totals(run, inputs)
    if unknown := sorted(set(settings.population.fill) - set(inputs.units.table["unit_id"])):
        run.findings.problem("setting `population.fill`", f"{some(unknown)} is no unit's id", "Correct the list")
    shared = {
        "land": land.checkpoint,
        "grid": inputs.grid,
        "species": settings.species,
        "share_land": settings.population.share == "land",
        "max_gap": settings.grid.max_covariate_gap,
        "everywhere": settings.surveys is not None,  # a survey may lie where nobody is at risk
    }
    units = {name: inputs.units.of(name) for name in inputs.units.regions}
    jobs = {}
    first_piece = 0
    for name, span in inputs.units.regions.items():
        scaled = _with_totals(layers, totals, span, settings.years[0])
        arguments = {"name": name, "units": labels(units[name]), "pieces": pieces[name].checkpoint}
        arguments |= {"first_piece": first_piece} | _by_route(settings, name, scaled) | shared
        arguments["rules"] = limit_rules(inputs, span)
        arguments["fill"] = sorted(set(settings.population.fill) & set(units[name].table["unit_id"]))
        first_piece += pieces[name].result["pieces"]
        jobs[name] = Job(name, tasks.gather, arguments, cost=len(units[name].table))

    regions = {}
    for name, gathered in run.stage("gather", jobs).items():
        shape = len(units[name].table), len(settings.all_years)
        stored = gathered.checkpoint.folder.read_npz("people.npz")
        people = {kind: np.broadcast_to(counts, shape) for kind, counts in stored.items()}
        regions[name] = Prepared(name, units[name], inputs.units.regions[name].start, gathered, people)
    remainders = [region.people["population"][~region.units.tree.is_finest, -1].sum() for region in regions.values()]
    run.counts["people_in_remainders"] = sum(remainders)
    return regions


def _by_route(settings: RunSettings, region: str, layers: list[Ingested]) -> dict[str, object]:
    if settings.surveys and settings.route_of(region) == "surveys":
        return {"layers": layers, "mesh_nodes": settings.surveys.model.mesh_nodes}
    return {
        "layers": [item for item in layers if not item.layer.startswith(INTERVENTIONS)],
        "mesh_nodes": settings.model.mesh_nodes,
    }


def _totals(run: Run, inputs: Inputs) -> np.ndarray | None:
    table = inputs.layers[POPULATION].totals
    file = inputs.settings.population.totals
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
