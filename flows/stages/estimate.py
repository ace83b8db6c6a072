"""Estimate: place the surveys, fit each plan, draw its replicates, and rake them into an ensemble."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from malariacube.models.joint.pooling import pooled_priors
from malariacube.planning.curve_error import curve_spec, draw_curve_error
from malariacube.planning.keys import BatchKey, FitKey, LandKey, PlanKey, ReplicateKey
from malariacube.planning.plan import Plan, Plans
from malariacube.planning.region import Regions
from malariacube.planning.runner import Lazy, checkpoints_of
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
from malariacube.tasks.estimate.fit import CentralFit, Replicated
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
    keys = [FitKey(key, year) for key, plan in plans.items() if plan.anyone_at_risk for year in plan.fits]

    def job_of(key: FitKey) -> Job[CentralFit]:
        plan = plans[key.plan]
        return Job(str(key), fit_jobs.fit, {"spec": plan.fits[key.year], "sampling": plan.sampling}, plan.region.size)

    def check(fits: Fits) -> None:
        records = {key: outcome.result.fit for key, outcome in fits.items()}
        run.fits += records.values()
        require_convergence(run, plans, "the fit", [key for key, record in records.items() if not record.converged])

    if not any(_peers(key, keys) and plans[key.plan].model.pool_slopes for key in keys):
        return run.start("fit", keys, job_of, check)
    return run.start("pool", keys, partial(_pooled, plans, run.start("fit", keys, job_of)), check)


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


def _peers(key: FitKey, keys: Iterable[FitKey]) -> list[FitKey]:
    """The other regions' fits of the same species."""
    return [peer for peer in keys if peer.plan != key.plan and peer.plan._replace(region=key.plan.region) == key.plan]


def _pooled(plans: Plans, fits: Fits, key: FitKey) -> Job[CentralFit] | Done[CentralFit]:
    """Refit a region that has a country of which little is known, with the slopes that the others teach."""
    plan = plans[key.plan]
    own = fits[key]
    lesson = own.result.slopes
    if not (lesson and own.result.needs_slopes and plan.model.pool_slopes):
        return own
    lessons = (fits[peer].result.slopes for peer in _peers(key, fits))
    teachers = [peer for peer in lessons if peer and peer.teaches and peer.names == lesson.names]
    if not teachers:
        return own
    arguments = {
        "spec": plan.fits[key.year],
        "central": own.checkpoint,
        "slopes": pooled_priors(lesson, teachers, plan.link.power),
        "sampling": plan.sampling,
    }
    return Job(str(key), joint_jobs.pool, arguments, plan.region.size)


Draws = Mapping[BatchKey, Mapping[int, Checkpoint]]
"""Each batch's `draws.npz`, by fitted year."""


def replicate(run: Run, plans: Plans, fits: Fits) -> Draws:
    batches_of: dict[ReplicateKey, Sequence[range]] = {}
    drawn_by: dict[BatchKey, list[ReplicateKey]] = defaultdict(list)
    for fit_key in fits:
        plan = plans[fit_key.plan]
        for batches in plan.drawn_together(plan.fits[fit_key.year]):
            key = ReplicateKey(fit_key, range(batches[0].start, batches[-1].stop))
            batches_of[key] = batches
            for batch in batches:
                drawn_by[BatchKey(fit_key.plan, batch)].append(key)

    def job_of(key: ReplicateKey) -> Job[Replicated]:
        plan = plans[key.fit.plan]
        arguments = {
            "central": fits[key.fit].checkpoint,
            "spec": plan.fits[key.fit.year],
            "seed": plan.settings.seed,
            "batches": batches_of[key],
        }
        return Job(str(key), fit_jobs.replicate, arguments, plan.region.size * len(key.members))

    def check(outcomes: Mapping[ReplicateKey, Done[Replicated]]) -> None:
        require_convergence(run, plans, "refits", [key.fit for key, job in outcomes.items() if job.result.unconverged])

    replicates = run.start("replicate", batches_of, job_of, check)

    def by_year(batch: BatchKey) -> dict[int, Checkpoint]:
        return {
            year: replicates[key].checkpoint / fit_jobs.batch_folder(year, batch.members)
            for key in drawn_by[batch]
            for year in plans[batch.plan].fits[key.fit.year].years
        }

    return Lazy(drawn_by, by_year)


def _all_members(key: PlanKey, plan: Plan, draws: Draws) -> dict[int, list[Checkpoint]]:
    batches = [draws[BatchKey(key, members)] for members in plan.batches]
    return {year: [batch[year] for batch in batches] for year in batches[0]}


Raked = Mapping[BatchKey | LandKey, Done]


def rake(run: Run, plans: Plans, draws: Draws) -> Raked:
    """Under a bounded link, a job solves some members' factors. Under the log link, it sums some land's cases."""
    keys: list[BatchKey | LandKey] = [key for key in draws if plans[key.plan].link.bounded]
    unbounded = dict.fromkeys(key.plan for key in draws if not plans[key.plan].link.bounded)
    keys += [LandKey(key, tiles) for key in unbounded for tiles in plans[key].summed_together]

    def job_of(key: BatchKey | LandKey) -> Job:
        plan = plans[key.plan]
        if isinstance(key, BatchKey):
            arguments = {"draws": draws[key], "past_ceiling": plan.model.above_ceiling == "scale"}
            return Job(
                str(key), rake_jobs.rake, raking_arguments(plan) | arguments, plan.region.size * len(key.members)
            )
        arguments = {
            "draws": _all_members(key.plan, plan, draws),
            "region": plan.region.checkpoint,
            "link": plan.link,
            "groups": plan.raking_groups,
            "seed": plan.settings.seed,
            "tiles": key.tiles,
        }
        return Job(str(key), rake_jobs.sum_cases, arguments, plan.region.size)

    return run.start("rake", keys, job_of)


def raking_arguments(plan: Plan) -> dict[str, Any]:
    return {"region": plan.region.checkpoint, "link": plan.link, "totals": plan.totals, "seed": plan.settings.seed}


Ensembles = Mapping[PlanKey, Done]
"""A plan in which nobody is at risk has none."""


def assemble(run: Run, plans: Plans, draws: Draws, raked: Raked) -> Ensembles:
    def job_of(key: PlanKey) -> Job:
        plan = plans[key]
        arguments = {
            "factors": [raked[part].checkpoint for part in raked if part.plan == key],
            "draws": _all_members(key, plan, draws),
            "relapse": plan.relapse,
            "curve": draw_curve_error(plan),
            "curve_spec": curve_spec(plan),
        }
        return Job(str(key), rake_jobs.assemble, raking_arguments(plan) | arguments, plan.region.size)

    fitted = run.start("assemble", dict.fromkeys(batch.plan for batch in draws), job_of)
    unfitted = [key for key, plan in plans.items() if plan.anyone_at_risk and key not in fitted]
    derived = run.start("assemble", unfitted, lambda key: plans[key].derivation(checkpoints_of(fitted)))
    return Lazy([*fitted, *derived], lambda key: fitted[key] if key in fitted else derived[key])


def predict(run: Run, trial: Trial, fits: Fits, ensembles: Ensembles) -> dict[PlanKey, Done]:
    run.finish()
    return run.stage("predict", {key: trial.prediction(key, fits, ensembles) for key in trial.plans})
