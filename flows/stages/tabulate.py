"""Tabulate: from the shards' sums to the unit table, the summary and the tables of change."""

from collections.abc import Iterator, Mapping, Sequence

from malariacube.features.base import Checkpoints, Feature, Rendered
from malariacube.flows.stages.render import within
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plan, Plans, regions_of
from malariacube.planning.region import labels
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
    span_jobs = {
        (key, span): job for key, plan in plans.items() for span, job in _span_jobs(plan, shards[key], measures, places)
    }
    spans = run.stage("consolidate", span_jobs)
    jobs = {}
    for key, plan in plans.items():
        arguments = {
            "spans": [span.checkpoint for (plan_key, _), span in spans.items() if plan_key == key],
            "units": labels(plan.region.units),
            "species": plan.species,
            "years": plan.settings.all_years,
            "measures": within(measures, [key.region], plan.species),
            "remarks": remarks[key],
        }
        jobs[key] = Job(str(key), consolidate_jobs.join_spans, arguments, len(plan.region.units.table))
    return {key: outcome.checkpoint for key, outcome in run.stage("rows", jobs).items()}


def _span_jobs(
    plan: Plan, shards: Sequence[Checkpoint], measures: Sequence[Measure], places: ReleasePlaces
) -> Iterator[tuple[range, Job]]:
    years = plan.settings.all_years
    parents = plan.region.units.table["parent"].to_numpy()
    shared = {
        "region": plan.region.checkpoint,
        "parents": parents,
        "species": plan.species,
        "shards": shards,
        "measures": within(measures, [plan.key.region], plan.species),
        "places": land_in_region(places, plan.region)[1],
        "compared": [years.index(year) for year in compared_years(plan.settings)],
    }
    spans = consolidate_jobs.year_spans(len(parents), len(years), plan.settings.replicates + 1)
    standing = plan.standing
    for span in spans:
        label = f"{plan.key}, {years[span.start]}" if len(spans) > 1 else str(plan.key)
        arguments = shared | {"span": span, "standing": standing.during(span)}
        yield span, Job(label, consolidate_jobs.consolidate, arguments, len(parents) * len(span))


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
    """The checkpoints that hold the large tables' files."""
    changes = _change(run, settings, plans, consolidated, measures)
    jobs = {"change": Job("change", tables_jobs.join_changes, {"parts": changes}, 0)}
    with_former = [consolidated[key] for key, plan in plans.items() if plan.region.units.table["former"].any()]
    for name, parts in {"units": list(consolidated.values()), "former_units": with_former}.items():
        for ending in ("csv", "parquet") if parts else ():
            arguments = {"name": name, "ending": ending, "parts": parts}
            jobs[f"{name}.{ending}"] = Job(f"{name}.{ending}", tables_jobs.join_rows, arguments, len(parts))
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
