"""From ensembles to the cube's shards and the unit table: render and consolidate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.estimate import keyed_stage
from malariacube.flows.plan import Plan
from malariacube.flows.prepare import labels
from malariacube.flows.routes import route_variables
from malariacube.schemas.cube import ROUTE_CODES
from malariacube.schemas.tables import UNIT_TABLE
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.tables import read_parquet
from malariacube.tasks.consolidate import consolidate
from malariacube.tasks.job import Done, Job
from malariacube.tasks.measures import Measure
from malariacube.tasks.render import Part, render


def render_shards(
    run: Run, plans: Sequence[Plan], ensembles: Sequence[Done | None], measures: Sequence[Measure]
) -> dict[tuple[int, int], Done]:
    settings, regions = plans[0].settings, {plan.region.name: plan.region for plan in plans}
    fitted: dict[str, dict[str, Checkpoint]] = {name: {} for name in regions}
    for plan, ensemble in zip(plans, ensembles, strict=True):
        if ensemble:
            fitted[plan.region.name][plan.species] = ensemble.checkpoint
    routes = {name: ROUTE_CODES[settings.route_of(name)] * bool(route_variables(plans)) for name in regions}
    jobs = {}
    for tile in sorted({tile for region in regions.values() for tile in region.tiles}):
        present = [region for region in regions.values() if tile in region.tiles]
        arguments = {
            "tile": tile,
            "parts": [Part(region.checkpoint, fitted[region.name], routes[region.name]) for region in present],
            "years": settings.all_years,
            "species": settings.species,
            "measures": _within(measures, [region.name for region in present]),
        }
        jobs[tile] = Job(f"shard {tile}", render, arguments, sum(region.tiles[tile] for region in present))
    return keyed_stage(run, "render", jobs)


def unit_table(
    run: Run, plans: Sequence[Plan], shards: dict[tuple[int, int], Done], measures: Sequence[Measure]
) -> pd.DataFrame:
    jobs = []
    for plan in plans:
        arguments = {
            "region": plan.region.checkpoint,
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "shards": [shards[tile].checkpoint for tile in plan.region.tiles],
            "measures": _within(measures, [plan.region.name]),
            "standing": plan.standing,
        }
        jobs.append(Job(str(plan), consolidate, arguments, len(plan.region.units.table)))
    parts = [read_parquet(done.checkpoint.folder, "units.parquet") for done in run.stage("consolidate", jobs)]
    return UNIT_TABLE.validate(pd.concat(parts, ignore_index=True)[list(UNIT_TABLE.columns)])


def _within(measures: Sequence[Any], regions: Sequence[str]) -> list[Measure]:
    """The measures without other regions' parameters, so that a change there leaves these jobs' keys alone."""

    def narrowed(own: Mapping[str, Any]) -> dict[str, Any]:
        if any(isinstance(inner, Mapping) for inner in own.values()):
            return {key: narrowed(inner) for key, inner in own.items()}
        return {name: own[name] for name in regions if name in own}

    return [
        replace(measure, **{field: narrowed(own) for field, own in vars(measure).items() if isinstance(own, Mapping)})
        for measure in measures
    ]
