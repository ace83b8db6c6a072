"""Tabulate: from the shards' sums to the unit table, the summary and the tables of change."""

from collections.abc import Mapping, Sequence

from malariacube.features.base import Checkpoints, Feature, Rendered
from malariacube.flows.stages.render import within
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plan, Plans, regions_of
from malariacube.planning.region import labels
from malariacube.planning.runner import checkpoints_of
from malariacube.planning.summary import compared_years, land_in_region, places_of, summary_tables
from malariacube.report.uncertainty import uncertainty_table
from malariacube.runtime.run import Run
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.places import ReleasePlaces
from malariacube.tasks.job import Done, Job
from malariacube.tasks.publish import consolidate as consolidate_jobs
from malariacube.tasks.publish import tables as tables_jobs
from malariacube.tasks.publish.unit_table import Remarks
from malariacube.tasks.render.measures import Measure


def consolidate(
    run: Run, plans: Plans, shards: Rendered, measures: Sequence[Measure], remarks: Mapping[PlanKey, Remarks]
) -> Checkpoints:
    """Each plan's rows of the unit table. Its years are consolidated a few at a time, and then joined."""
    places = places_of(plans)
    spans_of = {key: _year_spans(plan) for key, plan in plans.items()}
    spans = run.start(
        "consolidate",
        [(key, span) for key in plans for span in spans_of[key]],
        lambda key: _span_job(plans[key[0]], key[1], shards[key[0]], measures, places),
    )

    def job_of(key: PlanKey) -> Job:
        plan = plans[key]
        arguments = {
            "spans": [spans[key, span].checkpoint for span in spans_of[key]],
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "measures": within(measures, [key.region], plan.species),
            "remarks": remarks[key],
        }
        return Job(str(key), consolidate_jobs.join_spans, arguments, len(plan.region.units.table))

    return checkpoints_of(run.start("rows", plans, job_of))


def _year_spans(plan: Plan) -> Sequence[range]:
    settings = plan.settings
    return consolidate_jobs.year_spans(len(plan.region.units.table), len(settings.all_years), settings.replicates + 1)


def _span_job(
    plan: Plan, span: range, shards: Sequence[Checkpoint], measures: Sequence[Measure], places: ReleasePlaces
) -> Job:
    years = plan.settings.all_years
    parents = plan.region.units.table["parent"].to_numpy()
    arguments = {
        "region": plan.region.checkpoint,
        "parents": parents,
        "species": plan.species,
        "shards": shards,
        "measures": within(measures, [plan.key.region], plan.species),
        "places": land_in_region(places, plan.region)[1],
        "compared": [years.index(year) for year in compared_years(plan.settings)],
        "span": span,
        "standing": plan.standing.during(span),
    }
    label = f"{plan.key}, {years[span.start]}" if len(span) < len(years) else str(plan.key)
    return Job(label, consolidate_jobs.consolidate, arguments, len(parents) * len(span))


def summarise(
    run: Run, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure], features: Sequence[Feature]
) -> None:
    run.tables |= summary_tables(plans, places_of(plans), consolidated, measures)
    errors = {statement: included for feature in features for statement, included in feature.errors.items()}
    settings = next(iter(plans.values())).settings
    run.tables["uncertainty"] = uncertainty_table(run, settings, {plan.route for plan in plans.values()}, errors)


def tables(
    run: Run, settings: RunSettings, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure]
) -> Mapping[tuple[str, str], Done]:
    """The checkpoints that hold the large tables' files."""
    changes = _change(run, settings, plans, consolidated, measures)
    with_former = [key for key, plan in plans.items() if plan.region.units.table["former"].any()]
    plans_of = {"units": list(plans), "former_units": with_former}

    def job_of(file: tuple[str, str]) -> Job:
        name, ending = file
        if name == "change":
            return Job(name, tables_jobs.join_changes, {"parts": list(changes.values())}, 0)
        arguments = {"name": name, "ending": ending, "parts": [consolidated[key] for key in plans_of[name]]}
        return Job(f"{name}.{ending}", tables_jobs.join_rows, arguments, len(plans_of[name]))

    files = [(name, ending) for name in plans_of if plans_of[name] for ending in ("csv", "parquet")]
    return run.start("tables", [("change", ""), *files], job_of)


def _change(
    run: Run, settings: RunSettings, plans: Plans, consolidated: Checkpoints, measures: Sequence[Measure]
) -> Mapping[str, Checkpoint]:
    regions = regions_of(plans)

    def job_of(name: str) -> Job:
        units = regions[name].units
        arguments = {
            "consolidated": {species: consolidated[PlanKey(name, species)] for species in settings.species},
            "units": labels(units),
            "former": units.table["former"].to_numpy(),
            "measures": within(measures, [name], *settings.species),
            "years": compared_years(settings),
            "pairs": settings.change.pairs(*settings.years),
        }
        return Job(f"region {name}", tables_jobs.compare_years, arguments, len(units.table))

    return checkpoints_of(run.start("change", regions, job_of))
