"""Render: rebuild every member on each shard, and write the maps and the units' sums."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from malariacube.flows.stages.assemble import Ensembles
from malariacube.planning.keys import ShardKey, Tile
from malariacube.planning.plan import Plan, Plans
from malariacube.runtime.run import Run
from malariacube.schemas.cube import ROUTE, ROUTE_CODES, Variable
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks import render as tasks
from malariacube.tasks.job import Done, Job
from malariacube.tasks.measures import Measure, variables_of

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
        jobs[key] = Job(str(key), tasks.render, arguments, _cost(shard_plans, key, ensembles))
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


def _part(plan: Plan, ensemble: Done | None, shows_route: bool) -> tasks.Part:
    route = ROUTE_CODES[plan.route] * shows_route
    return tasks.Part(plan.region.checkpoint, ensemble.checkpoint if ensemble else None, route)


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
