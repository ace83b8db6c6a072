"""Estimate: place the surveys, fit each plan, draw its replicates, and rake them into an ensemble."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from malariacube.models.joint.pooling import pooled_priors
from malariacube.planning.curve_error import curve_spec, draw_curve_error
from malariacube.planning.keys import BatchKey, FitKey, PlanKey, ReplicateKey
from malariacube.planning.plan import Plan, Plans
from malariacube.planning.region import Regions
from malariacube.readers.rasters.layers import EVERY_YEAR, Layer
from malariacube.readers.tables.surveys import warn_of
from malariacube.runtime.run import Run
from malariacube.schemas.errors import RunError, some
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.estimate import cartographic as cartographic_jobs
from malariacube.tasks.estimate import fit as fit_jobs
from malariacube.tasks.estimate import joint as joint_jobs
from malariacube.tasks.estimate import rake as rake_jobs
from malariacube.tasks.estimate.fit import CentralFit
from malariacube.tasks.job import Done, Job
from malariacube.validation.trial import Trial


def yearly_layers(layers: Mapping[str, Layer], names: Iterable[str]) -> list[str]:
    """Those of the named layers that are read for each of the run's years."""
    return [name for name in names if name in layers and EVERY_YEAR not in layers[name].sources]


def place(
    run: Run,
    settings: RunSettings,
    table: pd.DataFrame | None,
    regions: Regions,
    keys: Collection[PlanKey],
    yearly: Sequence[str],
) -> dict[PlanKey, pd.DataFrame]:
    """These plans' surveys that lie on land at risk, in a year for which the `yearly` layers have a value."""
    file = settings.surveys
    if table is None or file is None:
        return {key: pd.DataFrame() for key in keys}
    surveys = {key: table[(table["region"] == key.region) & (table["species"] == key.species)] for key in keys}
    jobs = {}
    for key, rows in surveys.items():
        region = regions[key.region]
        if len(rows) and region.people[key.species].any():
            arguments = {"region": region.checkpoint, "species": key.species, "years": settings.all_years}
            points = {"lon": rows["longitude"].to_numpy(), "lat": rows["latitude"].to_numpy()}
            jobs[key] = Job(str(key), cartographic_jobs.place, arguments | points)

    placed = {key: rows.head(0) for key, rows in surveys.items()}
    too_far: list[int] = []
    undated: list[int] = []
    for key, outcome in run.stage("place", jobs).items():
        rows = surveys[key].assign(**outcome.checkpoint.folder.read_npz("places.npz"))
        is_far = rows["km"] > file.max_distance_km + 1e-6
        is_undated = ~rows["year"].between(*settings.years) & bool(yearly)
        too_far.extend(rows.index[is_far])
        undated.extend(rows.index[is_undated])
        placed[key] = rows[~is_far & ~is_undated]
    for left_out, what in (
        (too_far, f"lie over {file.max_distance_km:g} km from anyone at risk"),
        (undated, f"lie outside the run's years, for which alone {some(yearly)} is read"),
    ):
        warn_of(pd.Index(sorted(left_out)), f"{what}, and are left out", file.path, run.findings)
    return placed


Fits = Mapping[FitKey, Done[CentralFit]]


def fit(run: Run, plans: Plans) -> Fits:
    """A plan in which nobody is at risk has no fit."""
    jobs = {}
    for plan_key, plan in plans.items():
        for year, spec in plan.fits.items() if plan.anyone_at_risk else ():
            key = FitKey(plan_key, year)
            jobs[key] = Job(str(key), fit_jobs.fit, {"spec": spec, "sampling": plan.sampling}, plan.region.size)
    fits = pool(run, plans, run.stage("fit", jobs))
    records = {key: outcome.result.fit for key, outcome in fits.items()}
    run.fits += records.values()
    require_convergence(run, plans, "the fit", [key for key, record in records.items() if not record.converged])
    return fits


def require_convergence(run: Run, plans: Plans, what: str, failures: Sequence[FitKey]) -> None:
    if not failures:
        return
    names = [f"{what}{f' of {key.year}' if key.year else ''} in {key.plan}" for key in dict.fromkeys(failures)]
    message = f"These did not converge: {some(names)}."
    if not all(plans[key.plan].model.allow_unconverged for key in failures):
        raise RunError(
            f"{message} Raise `model.max_iterations`, or set `model.allow_unconverged` to publish with a warning."
        )
    run.findings.warn(message)


def pool(run: Run, plans: Plans, fits: Fits) -> Fits:
    """Refit each region that has a country of which little is known, with the slopes that the others teach."""
    lessons = {key: outcome.result.slopes for key, outcome in fits.items() if outcome.result.slopes}
    jobs = {}
    for key, lesson in lessons.items():
        plan = plans[key.plan]
        peers = [
            lessons[peer] for peer in lessons if peer != key and peer.plan._replace(region=plan.region.name) == key.plan
        ]
        teachers = [peer for peer in peers if peer.teaches and peer.names == lesson.names]
        if teachers and fits[key].result.needs_slopes and plan.model.pool_slopes:
            arguments = {
                "spec": plan.fits[key.year],
                "central": fits[key].checkpoint,
                "slopes": pooled_priors(lesson, teachers, plan.link.power),
                "sampling": plan.sampling,
            }
            jobs[key] = Job(str(key), joint_jobs.pool, arguments, plan.region.size)
    return {**fits, **run.stage("pool", jobs)}


Draws = Mapping[BatchKey, Mapping[int, Checkpoint]]
"""Each batch's `draws.npz`, by fitted year."""


def replicate(run: Run, plans: Plans, fits: Fits) -> Draws:
    jobs = {}
    for fit_key, central in fits.items():
        plan = plans[fit_key.plan]
        spec = plan.fits[fit_key.year]
        for batches in [plan.batches] if spec.shares_work else [[batch] for batch in plan.batches]:
            key = ReplicateKey(fit_key, range(batches[0].start, batches[-1].stop))
            arguments = {"spec": spec, "central": central.checkpoint, "seed": plan.settings.seed, "batches": batches}
            jobs[key] = Job(str(key), fit_jobs.replicate, arguments, plan.region.size * len(key.members))
    replicates = run.stage("replicate", jobs)
    require_convergence(run, plans, "refits", [key.fit for key, job in replicates.items() if job.result.unconverged])

    draws: dict[BatchKey, dict[int, Checkpoint]] = defaultdict(dict)
    for key, outcome in replicates.items():
        for batch in jobs[key].arguments["batches"]:
            for year in jobs[key].arguments["spec"].years:
                draws[BatchKey(key.fit.plan, batch)][year] = outcome.checkpoint / fit_jobs.batch_folder(year, batch)
    return draws


Factors = Mapping[BatchKey, Done]


def rake(run: Run, plans: Plans, draws: Draws) -> Factors:
    jobs = {}
    for key, yearly_draws in draws.items():
        plan = plans[key.plan]
        arguments = raking_arguments(plan) | {
            "draws": yearly_draws,
            "past_ceiling": plan.model.above_ceiling == "scale",
        }
        jobs[key] = Job(str(key), rake_jobs.rake, arguments, plan.region.size * len(key.members))
    return run.stage("rake", jobs)


def raking_arguments(plan: Plan) -> dict[str, Any]:
    return {"region": plan.region.checkpoint, "link": plan.link, "totals": plan.totals, "seed": plan.settings.seed}


Ensembles = Mapping[PlanKey, Done]
"""A plan in which nobody is at risk has none."""


def assemble(run: Run, plans: Plans, draws: Draws, factors: Factors) -> Ensembles:
    jobs = {}
    for key in dict.fromkeys(batch.plan for batch in draws):
        plan = plans[key]
        batches = [BatchKey(key, members) for members in plan.batches]
        arguments = raking_arguments(plan) | {
            "draws": {year: [draws[batch][year] for batch in batches] for year in draws[batches[0]]},
            "factors": [factors[batch].checkpoint for batch in batches],
            "relapse": plan.relapse,
            "curve": draw_curve_error(plan),
            "curve_spec": curve_spec(plan),
        }
        jobs[key] = Job(str(key), rake_jobs.assemble, arguments)
    fitted = run.stage("assemble", jobs)

    sources = {key: ensemble.checkpoint for key, ensemble in fitted.items()}
    derivations = {key: plan.derivation(sources) for key, plan in plans.items() if plan.anyone_at_risk}
    return fitted | run.stage("assemble", {key: job for key, job in derivations.items() if job})


def predict(run: Run, trial: Trial, fits: Fits, ensembles: Ensembles) -> dict[PlanKey, Done]:
    return run.stage("predict", {key: trial.prediction(key, fits, ensembles) for key in trial.plans})
