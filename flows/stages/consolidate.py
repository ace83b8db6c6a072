"""Consolidate: from the shards' sums to each plan's rows of the unit table, and to the summary."""

from collections.abc import Mapping, Sequence

from malariacube.flows.stages.render import Shards, shards_of, within
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.planning.region import labels
from malariacube.planning.summary import compared_years, land_in_region, places_of, summary_tables
from malariacube.planning.uncertainty import uncertainty_table
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks import consolidate as tasks
from malariacube.tasks.job import Job
from malariacube.tasks.measures import Measure
from malariacube.tasks.unit_table import Remarks

Consolidated = Mapping[PlanKey, Checkpoint]


def consolidate(
    run: Run, plans: Plans, shards: Shards, measures: Sequence[Measure], remarks: Mapping[PlanKey, Remarks]
) -> Consolidated:
    jobs = {}
    places = places_of(plans)
    for key, plan in plans.items():
        arguments = {
            "region": plan.region.checkpoint,
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "shards": shards_of(plan, shards),
            "measures": within(measures, [key.region], plan.species),
            "standing": plan.standing,
            "remarks": remarks[key],
            "places": land_in_region(places, plan.region)[1],
            "compared_years": compared_years(plan.settings),
        }
        jobs[key] = Job(str(key), tasks.consolidate, arguments, len(plan.region.units.table))
    return {key: outcome.checkpoint for key, outcome in run.stage("consolidate", jobs).items()}


def summarise(run: Run, plans: Plans, consolidated: Consolidated, measures: Sequence[Measure]) -> None:
    run.tables |= summary_tables(plans, places_of(plans), consolidated, measures)
    run.tables["uncertainty"] = uncertainty_table(run, plans)
