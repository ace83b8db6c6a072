"""Fit: the central model of each plan."""

from collections.abc import Mapping, Sequence

from malariacube.flows.stages.pool import pool
from malariacube.planning.keys import FitKey
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.schemas.errors import RunError, some
from malariacube.schemas.manifest import FitRecord
from malariacube.tasks import fit as tasks
from malariacube.tasks.job import Done, Job

Fits = Mapping[FitKey, Done]


def fit(run: Run, plans: Plans) -> Fits:
    """A plan in which nobody is at risk has no fit."""
    jobs = {}
    for plan_key, plan in plans.items():
        for year, spec in plan.fits.items() if plan.anyone_at_risk else ():
            key = FitKey(plan_key, year)
            jobs[key] = Job(str(key), tasks.fit, {"spec": spec, "sampling": plan.sampling}, plan.region.size)
    fits = pool(run, plans, run.stage("fit", jobs))
    records = {key: FitRecord(**outcome.result["fit"]) for key, outcome in fits.items()}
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
