"""From plans to ensembles: fit, replicate and rake."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from malariacube.flows.context import Run
from malariacube.flows.plan import Plan
from malariacube.models.maps.pieces import covariate_layer
from malariacube.readers.sizing import IDLE_WORKER
from malariacube.schemas.errors import RunError, some
from malariacube.schemas.manifest import FitRecord
from malariacube.schemas.model import RELAPSE_SLOPES
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.fit import FitSpec, fit, replicate
from malariacube.tasks.job import Done, Job
from malariacube.tasks.rake import assemble, rake

Key = TypeVar("Key", bound=Hashable)
Batches = dict[int, list[Checkpoint]]
"""Each fitted year's `draws.npz`, for each batch of members."""

_MOST_MEMBERS = 26
_VALUES_PER_BATCH = 25_000_000  # pieces × members; a batch holds about four float32 arrays of this size


def keyed_stage(run: Run, name: str, jobs: Mapping[Key, Job]) -> dict[Key, Done]:
    return dict(zip(jobs, run.stage(name, list(jobs.values())), strict=True))


def batches(plan: Plan) -> list[range]:
    """The members in batches, which fit in a worker's memory and change no result."""
    limit, members = plan.settings.cluster.worker_memory, plan.settings.replicates + 1
    values = min(_VALUES_PER_BATCH, (limit - IDLE_WORKER) / 50) if limit else _VALUES_PER_BATCH
    size = int(np.clip(values // plan.region.size, 1, _MOST_MEMBERS))
    return [range(start, min(start + size, members)) for start in range(0, members, size)]


def estimate(run: Run, plans: Sequence[Plan]) -> list[Done | None]:
    """Each plan's ensemble, or None where nobody is at risk."""
    live = {position: plan for position, plan in enumerate(plans) if plan.anyone_at_risk}
    ensembles = rake_draws(run, live, disaggregate(run, live))
    return [ensembles.get(position) for position in range(len(plans))]


def disaggregate(run: Run, plans: Mapping[int, Plan]) -> dict[int, Batches]:
    specs = {(at, year): _spec(plan, year) for at, plan in plans.items() for year in plan.fitted_years}
    jobs = {}
    for (at, year), spec in specs.items():
        settings = plans[at].settings
        sampling = (settings.seed, settings.replicates) if spec.settings.sampler == "nuts" else None
        jobs[at, year] = Job(f"{plans[at]}, {year}", fit, {"spec": spec, "sampling": sampling}, plans[at].region.size)
    fits = keyed_stage(run, "fit", jobs)
    run.fits += [FitRecord(**done.result["fit"]) for done in fits.values()]
    require_convergence(
        run,
        [(plans[at], f"the fit of {year}") for (at, year), d in fits.items() if not d.result["fit"]["converged"]],
    )

    replicates = keyed_stage(run, "replicate", {
        (at, year, members): Job(
            f"{plans[at]}, {year}, members {members.start}–{members.stop - 1}",
            replicate,
            {"spec": spec, "central": fits[at, year].checkpoint, "seed": plans[at].settings.seed, "members": members},
            plans[at].region.size * len(members),
        )
        for (at, year), spec in specs.items()
        for members in batches(plans[at])
    })  # fmt: skip
    require_convergence(
        run,
        [(plans[at], f"refits of {year}") for (at, year, _), d in replicates.items() if d.result["unconverged"]],
    )
    return {
        at: {
            year: [replicates[at, year, members].checkpoint for members in batches(plan)] for year in plan.fitted_years
        }
        for at, plan in plans.items()
    }


def rake_draws(run: Run, plans: Mapping[int, Plan], draws: Mapping[int, Batches]) -> dict[int, Done]:
    shared = {
        at: {
            "region": plan.region.checkpoint,
            "link": plan.link,
            "totals": plan.totals,
            "seed": plan.settings.seed,
        }
        for at, plan in plans.items()
    }
    factors = keyed_stage(run, "rake", {
        (at, batch): Job(
            f"{plan}, members {members.start}–{members.stop - 1}",
            rake,
            shared[at] | {
                "draws": {year: own[batch] for year, own in draws[at].items()},
                "past_ceiling": plan.model.above_ceiling == "scale",
            },
            plan.region.size * len(members),
        )
        for at, plan in plans.items()
        for batch, members in enumerate(batches(plan))
    })  # fmt: skip
    jobs = {}
    for at, plan in plans.items():
        solved = [factors[at, batch].checkpoint for batch in range(len(batches(plan)))]
        jobs[at] = Job(
            str(plan),
            assemble,
            shared[at] | {"draws": draws[at], "factors": solved, "relapse": relapse(plan)},
        )
    return keyed_stage(run, "assemble", jobs)


def require_convergence(run: Run, failures: Sequence[tuple[Plan, str]]) -> None:
    if not failures:
        return
    message = f"These did not converge: {some(dict.fromkeys(f'{what} in {plan}' for plan, what in failures))}."
    if not all(plan.model.allow_unconverged for plan, _ in failures):
        raise RunError(
            f"{message} Raise `model.max_iterations`, or set `model.allow_unconverged` to publish with a warning."
        )
    run.findings.warn(message)


def _spec(plan: Plan, year: int) -> FitSpec:
    covariates = plan.covariates or [covariate_layer(name) for name in plan.settings.covariates]
    return FitSpec(plan.region.checkpoint, plan.link, year, covariates, plan.observed[year], plan.model)


def relapse(plan: Plan) -> tuple[np.ndarray, float]:
    if plan.species == "pf":
        return np.empty(0, np.float32), 0.0
    slopes = plan.region.units.table["relapse_zone"].map(RELAPSE_SLOPES | plan.model.relapse_slopes)
    return slopes.to_numpy(np.float32), plan.model.relapse_intercept
