"""Tabulate: from the shards' sums to the unit table, the summary and the tables of change."""

from collections.abc import Mapping, Sequence

import numpy as np

from malariacube.features.base import Checkpoints, Feature, Rendered, member_sums
from malariacube.flows.stages.render import within
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import labels
from malariacube.planning.summary import compared_years, land_in_region, places_of, region_table, summary_tables
from malariacube.report.uncertainty import uncertainty_table
from malariacube.runtime.run import Run
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Done, Job
from malariacube.tasks.publish import consolidate as consolidate_jobs
from malariacube.tasks.publish import tables as tables_jobs
from malariacube.tasks.publish.unit_table import Remarks
from malariacube.tasks.render.measures import Measure


def sum_regions(run: Run, plans: Plans, shards: Rendered, measures: Sequence[Measure]) -> None:
    """Add the table `regions`."""
    sums = member_sums(run, "regions", plans, shards, dict.fromkeys(plans, np.empty(0, int)))
    run.tables["regions"] = region_table(plans, sums, measures)


def consolidate(
    run: Run, plans: Plans, shards: Rendered, measures: Sequence[Measure], remarks: Mapping[PlanKey, Remarks]
) -> Checkpoints:
    jobs = {}
    places = places_of(plans)
    for key, plan in plans.items():
        arguments = {
            "region": plan.region.checkpoint,
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "shards": shards[key],
            "measures": within(measures, [key.region], plan.species),
            "standing": plan.standing,
            "remarks": remarks[key],
            "places": land_in_region(places, plan.region)[1],
            "compared_years": compared_years(plan.settings),
        }
        jobs[key] = Job(str(key), consolidate_jobs.consolidate, arguments, len(plan.region.units.table))
    return {key: outcome.checkpoint for key, outcome in run.stage("consolidate", jobs).items()}


def summarise(
    run: Run, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure], features: Sequence[Feature]
) -> None:
    run.tables |= summary_tables(plans, places_of(plans), consolidated, measures)
    errors = {statement: included for feature in features for statement, included in feature.errors.items()}
    settings = next(iter(plans.values())).settings
    run.tables["uncertainty"] = uncertainty_table(run, settings, {plan.route for plan in plans.values()}, errors)


def tables(
    run: Run, settings: RunSettings, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure]
) -> list[Done]:
    """A checkpoint for each file."""
    parts = {"units": list(consolidated.values()), "change": _change(run, settings, plans, consolidated, measures)}
    if any(plan.region.units.table["former"].any() for plan in plans.values()):
        parts["former_units"] = parts["units"]
    jobs = {
        (name, ending): Job(f"{name}.{ending}", join, {"name": name, "parts": checkpoints}, len(checkpoints))
        for name, checkpoints in parts.items()
        for ending, join in {"csv": tables_jobs.join_csv, "parquet": tables_jobs.join_parquet}.items()
    }
    return list(run.stage("tables", jobs).values())


def _change(
    run: Run, settings: RunSettings, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure]
) -> list[Checkpoint]:
    jobs = {}
    for name, region in regions_of(plans).items():
        arguments = {
            "consolidated": {species: consolidated[PlanKey(name, species)] for species in settings.species},
            "units": labels(region.units),
            "former": region.units.table["former"].to_numpy(),
            "measures": within(measures, [name], *settings.species),
            "years": compared_years(settings),
            "pairs": settings.change.pairs(*settings.years),
        }
        jobs[name] = Job(f"region {name}", tables_jobs.compare_years, arguments, len(region.units.table))
    return [outcome.checkpoint for outcome in run.stage("change", jobs).values()]
