"""From ensembles to the cube's shards and the unit table: render, inspect and consolidate."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.estimate import keyed_stage
from malariacube.flows.plan import Plan
from malariacube.flows.prepare import Prepared, labels
from malariacube.flows.routes import route_variables
from malariacube.schemas.cube import ROUTE_CODES
from malariacube.schemas.tables import UNIT_TABLE
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.tables import read_parquet
from malariacube.tasks.consolidate import consolidate
from malariacube.tasks.job import Done, Job
from malariacube.tasks.measures import Measure, variables_of
from malariacube.tasks.publish import inspect
from malariacube.tasks.render import Part, render

Tile = tuple[int, int]
Shards = Mapping[tuple[Tile, str], Done]
"""The rendered shards, by tile and species."""


def render_shards(
    run: Run, plans: Sequence[Plan], ensembles: Sequence[Done | None], measures: Sequence[Measure]
) -> Shards:
    settings, routed = plans[0].settings, bool(route_variables(plans))
    present: dict[tuple[Tile, str], list[tuple[Prepared, Part]]] = defaultdict(list)
    for plan, ensemble in zip(plans, ensembles, strict=True):
        route = ROUTE_CODES[settings.route_of(plan.region.name)] * routed
        part = Part(plan.region.checkpoint, ensemble.checkpoint if ensemble else None, route)
        for tile in plan.region.tiles:
            present[tile, plan.species].append((plan.region, part))
    jobs = {}
    for (tile, species), own in sorted(present.items()):
        arguments = {
            "tile": tile,
            "parts": [part for _, part in own],
            "years": settings.all_years,
            "species": species,
            "measures": _within(measures, [region.name for region, _ in own], species),
        }
        cost = sum(region.tiles[tile] for region, _ in own)
        jobs[tile, species] = Job(f"shard {tile}, {species}", render, arguments, cost)
    return keyed_stage(run, "render", jobs)


def shards_of(plan: Plan, shards: Shards) -> list[Checkpoint]:
    return [shards[tile, plan.species].checkpoint for tile in plan.region.tiles]


def inspect_shards(
    run: Run, plans: Sequence[Plan], shards: Shards, measures: Sequence[Measure]
) -> list[dict[str, Any]]:
    """Each tile's `faults` and `sums`, over all species."""
    years, jobs = len(plans[0].settings.all_years), {}
    for (tile, species), done in shards.items():
        variables = [own.name for own in variables_of(measures, [species]) + route_variables(plans)]
        arguments = {"shard": done.checkpoint, "tile": tile, "variables": variables, "years": years}
        jobs[tile, species] = Job(f"shard {tile}, {species}", inspect, arguments)
    found: dict[Tile, dict[str, Any]] = defaultdict(lambda: {"faults": [], "sums": {}})
    for (tile, _), done in keyed_stage(run, "inspect", jobs).items():
        found[tile]["faults"] += done.result["faults"]
        found[tile]["sums"] |= done.result["sums"]
    return list(found.values())


def unit_table(run: Run, plans: Sequence[Plan], shards: Shards, measures: Sequence[Measure]) -> pd.DataFrame:
    jobs = []
    for plan in plans:
        arguments = {
            "region": plan.region.checkpoint,
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "shards": shards_of(plan, shards),
            "measures": _within(measures, [plan.region.name], plan.species),
            "standing": plan.standing,
        }
        jobs.append(Job(str(plan), consolidate, arguments, len(plan.region.units.table)))
    parts = [read_parquet(done.checkpoint.folder, "units.parquet") for done in run.stage("consolidate", jobs)]
    return UNIT_TABLE.validate(pd.concat(parts, ignore_index=True)[list(UNIT_TABLE.columns)])


def _within(measures: Sequence[Any], regions: Sequence[str], species: str) -> list[Measure]:
    """The measures less all that is of other regions or species, so that a change there leaves these keys alone."""

    def narrowed(own: Mapping[str, Any]) -> dict[str, Any]:
        if any(isinstance(inner, Mapping) for inner in own.values()):
            return {key: narrowed(inner) for key, inner in own.items()}
        return {name: own[name] for name in regions if name in own}

    return [
        replace(measure, **{field: narrowed(own) for field, own in vars(measure).items() if isinstance(own, Mapping)})
        for measure in measures
        if measure.quantities(species) or measure.layers()
    ]
