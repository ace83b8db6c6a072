"""Render: rebuild every member on each shard, write the maps, and add up what the shards give."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from malariacube.features.severe.estimates import hospital_units
from malariacube.flows.stages.estimate import Ensembles
from malariacube.planning.evidence import evidence_of_units
from malariacube.planning.keys import PlanKey, ShardKey, Tile
from malariacube.planning.plan import Plan, Plans
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.schemas.cube import ROUTE, ROUTE_CODES, Variable
from malariacube.schemas.evidence import Evidence
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.overviews import overview_factors
from malariacube.tasks.job import Done, Job
from malariacube.tasks.render import shard as shard_jobs
from malariacube.tasks.render.evidence import PEOPLE, EvidenceLayer, people_by_evidence
from malariacube.tasks.render.measures import Measure, variables_of
from malariacube.tasks.render.member_sums import SUMS, sum_members
from malariacube.tasks.render.overviews import join_overviews

Shards = Mapping[ShardKey, Done]


def render(run: Run, plans: Plans, ensembles: Ensembles, measures: Sequence[Measure]) -> Shards:
    present: dict[ShardKey, list[Plan]] = defaultdict(list)
    for plan in plans.values():
        for tile in plan.region.tiles:
            present[ShardKey(tile, plan.species)].append(plan)
    jobs = {}
    shows_route = _shows_route(plans)
    for key, shard_plans in sorted(present.items()):
        arguments = {
            "tile": key.tile,
            "parts": [_part(plan, ensembles.get(plan.key), shows_route) for plan in shard_plans],
            "years": shard_plans[0].settings.all_years,
            "species": key.species,
            "measures": within(measures, [plan.region.name for plan in shard_plans], key.species),
            "members": shard_plans[0].settings.replicates + 1,
        }
        jobs[key] = Job(str(key), shard_jobs.render, arguments, _cost(shard_plans, key, ensembles))
    return run.stage("render", jobs)


def _cost(plans: Sequence[Plan], key: ShardKey, ensembles: Ensembles) -> float:
    """Jobs start in order of cost. Those of one ensemble go together, so that a worker reads it once."""
    largest = max(plans, key=lambda plan: plan.region.tiles[key.tile])
    ensemble_rank = list(ensembles).index(largest.key) + 1 if largest.key in ensembles else 0
    return ensemble_rank * 1e9 + sum(plan.region.tiles[key.tile] for plan in plans)


def inspections(shards: Shards) -> list[dict[str, Any]]:
    """Each tile's `faults` and `sums` over all species, as they were found when it was rendered."""
    by_tile: dict[Tile, dict[str, Any]] = defaultdict(lambda: {"faults": [], "sums": {}})
    for key, shard in shards.items():
        by_tile[key.tile]["faults"] += shard.result["inspection"]["faults"]
        by_tile[key.tile]["sums"] |= shard.result["inspection"]["sums"]
    return list(by_tile.values())


def shards_of(plan: Plan, shards: Shards) -> list[Checkpoint]:
    return [shards[ShardKey(tile, plan.species)].checkpoint for tile in plan.region.tiles]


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


def overviews(run: Run, inputs: Inputs, shards: Shards) -> list[Done]:
    jobs = {}
    for position, species in enumerate(inputs.settings.species if overview_factors(inputs.grid) else []):
        rendered = [shard.checkpoint for key, shard in shards.items() if key.species == species]
        arguments = {"grid": inputs.grid, "shards": rendered, "with_people": position == 0}
        jobs[species] = Job(species, join_overviews, arguments)
    return list(run.stage("overviews", jobs).values())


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


def sum_regions(run: Run, inputs: Inputs, plans: Plans, shards: Shards) -> dict[PlanKey, dict[str, np.ndarray]]:
    jobs = {}
    for key, plan in plans.items():
        arguments = {
            "region": plan.region.checkpoint,
            "species": plan.species,
            "shards": shards_of(plan, shards),
            "units": hospital_units(inputs, plan.region),
        }
        jobs[key] = Job(str(key), sum_members, arguments, len(plan.region.units.table))
    return {key: sums.checkpoint.folder.read_npz(SUMS) for key, sums in run.stage("regions", jobs).items()}
