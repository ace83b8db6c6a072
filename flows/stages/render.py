"""Render: rebuild every member on each shard, write the maps, and add up what the shards give."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from malariacube.features.base import Rendered
from malariacube.flows.stages.estimate import Ensembles
from malariacube.geo.grid import Grid
from malariacube.models.maps.rounding import Precision
from malariacube.planning.evidence import evidence_of_units
from malariacube.planning.keys import PlanKey, ShardKey, Tile
from malariacube.planning.plan import Plan, Plans, regions_of
from malariacube.planning.runner import Lazy
from malariacube.runtime.run import Run
from malariacube.schemas.cube import ROUTE, ROUTE_CODES, SHARD, Variable
from malariacube.schemas.evidence import Evidence
from malariacube.store.overviews import overview_factors, shards_reached
from malariacube.store.verify_cube import Inspection
from malariacube.tasks.job import Done, Job
from malariacube.tasks.render import shard as shard_jobs
from malariacube.tasks.render.evidence import PEOPLE, EvidenceLayer, people_by_evidence
from malariacube.tasks.render.measures import Measure, variables_of
from malariacube.tasks.render.overviews import join_overviews

Shards = Mapping[ShardKey, Done[shard_jobs.RenderedShard]]
_WORTH_ROUNDING = 200_000_000  # values on land, which take about 500 MB in full


def render(run: Run, plans: Plans, ensembles: Ensembles, measures: Sequence[Measure]) -> Shards:
    present: dict[ShardKey, list[Plan]] = defaultdict(list)
    for plan in plans.values():
        for tile in plan.region.tiles:
            present[ShardKey(tile, plan.species)].append(plan)
    shows_route = _shows_route(plans)
    precision = precision_of(plans, measures)

    def job_of(key: ShardKey) -> Job[shard_jobs.RenderedShard]:
        shard_plans = present[key]
        arguments = {
            "tile": key.tile,
            "parts": [_part(plan, ensembles.get(plan.key), shows_route) for plan in shard_plans],
            "years": shard_plans[0].settings.all_years,
            "species": key.species,
            "measures": within(measures, [plan.region.name for plan in shard_plans], key.species),
            "members": shard_plans[0].settings.replicates + 1,
            "precision": precision,
        }
        return Job(str(key), shard_jobs.render, arguments, _cost(shard_plans, key, ensembles))

    return run.start("render", sorted(present), job_of)


def precision_of(plans: Plans, measures: Sequence[Measure]) -> Precision | None:
    """None if the cube is not rounded."""
    settings = next(iter(plans.values())).settings
    pieces = sum(region.size for region in regions_of(plans).values())
    values = pieces * len(settings.all_years) * len(variables_of(measures, settings.species))
    rounding = settings.grid.rounding
    if rounding == "always" or (rounding == "auto" and values > _WORTH_ROUNDING):
        return Precision.of(settings.replicates)
    return None


def _cost(plans: Sequence[Plan], key: ShardKey, ensembles: Ensembles) -> float:
    """Jobs start in order of cost. Those of one ensemble go together, so that a worker reads it once."""
    largest = max(plans, key=lambda plan: plan.region.tiles[key.tile])
    ensemble_rank = list(ensembles).index(largest.key) + 1 if largest.key in ensembles else 0
    return ensemble_rank * 1e9 + sum(plan.region.tiles[key.tile] for plan in plans)


def inspections(shards: Shards) -> list[Inspection]:
    """What was found in each tile, over all species, when it was rendered."""
    by_tile: dict[Tile, Inspection] = defaultdict(lambda: Inspection([], {}))
    for key, shard in shards.items():
        by_tile[key.tile].faults.extend(shard.result.inspection.faults)
        by_tile[key.tile].sums.update(shard.result.inspection.sums)
    return list(by_tile.values())


def shards_by_plan(plans: Plans, shards: Shards) -> Rendered:
    return Lazy(plans, lambda key: [shards[ShardKey(tile, key.species)].checkpoint for tile in plans[key].region.tiles])


def cube_variables(plans: Plans, measures: Sequence[Measure], species: Sequence[str]) -> list[Variable]:
    return variables_of(measures, species) + [ROUTE] * _shows_route(plans)


def _shows_route(plans: Plans) -> bool:
    return any(plan.route != "cases" for plan in plans.values())


def _part(plan: Plan, ensemble: Done | None, shows_route: bool) -> shard_jobs.Part:
    route = ROUTE_CODES[plan.route] * shows_route
    return shard_jobs.Part(plan.region.checkpoint, ensemble.checkpoint if ensemble else None, route)


def within(measures: Sequence[Any], regions: Sequence[str], *species: str) -> list[Measure]:
    """The measures less all that is of other regions or species, so that a change there leaves these keys alone."""

    def narrowed(by_key: Mapping[str, Any]) -> dict[str, Any]:
        if any(isinstance(inner, Mapping) for inner in by_key.values()):
            return {key: narrowed(inner) for key, inner in by_key.items()}
        return {name: by_key[name] for name in regions if name in by_key}

    return [
        replace(
            measure, **{field: narrowed(value) for field, value in vars(measure).items() if isinstance(value, Mapping)}
        )
        for measure in measures
        if any(map(measure.quantities, species)) or variables_of([measure], species)
    ]


def overviews(run: Run, grid: Grid, every_species: Sequence[str], shards: Shards) -> Mapping[Any, Done]:
    """A job for each level, shard of it and species."""
    sources = defaultdict(list)
    for factor, key in product(overview_factors(grid), shards):
        for tile in shards_reached(grid, factor, grid.tile(key.tile, SHARD)):
            sources[factor, ShardKey(tile, key.species)].append(key)

    def job_of(target: tuple[int, ShardKey]) -> Job:
        factor, key = target
        arguments = {
            "grid": grid,
            "factor": factor,
            "tile": key.tile,
            "shards": [shards[source].checkpoint for source in sources[target]],
            "with_people": key.species == every_species[0],
        }
        return Job(f"level {factor}, {key}", join_overviews, arguments, len(sources[target]))

    return run.start("overviews", sources, job_of)


def name_evidence(run: Run, plans: Plans, layer: EvidenceLayer) -> dict[PlanKey, np.ndarray]:
    """Only survey points cut across units, so only the plans that have any need a job."""
    people: dict[PlanKey, np.ndarray] = {}
    jobs = {}
    for key, plan in plans.items():
        support = layer.support[key.species][key.region]
        if len(support.surveys):
            arguments = {"region": plan.region.checkpoint, "support": support}
            jobs[key] = Job(str(key), people_by_evidence, arguments, plan.region.size)
        else:
            people[key] = np.eye(len(Evidence))[support.by_unit] * plan.region.people["population"][..., None]
    people |= {key: job.checkpoint.folder.read_npy(PEOPLE) for key, job in run.stage("evidence", jobs).items()}
    return evidence_of_units(run, plans, layer, people)
