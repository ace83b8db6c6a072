"""Assemble: join each plan's batches into the ensemble that is rendered and published."""

from collections.abc import Mapping

from malariacube.flows.stages.rake import Factors, raking_arguments
from malariacube.flows.stages.replicate import Draws
from malariacube.planning.curve_error import draw_curve_error
from malariacube.planning.keys import BatchKey, PlanKey
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.tasks import rake as tasks
from malariacube.tasks.job import Done, Job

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
        }
        jobs[key] = Job(str(key), tasks.assemble, arguments)
    fitted = run.stage("assemble", jobs)

    sources = {key: ensemble.checkpoint for key, ensemble in fitted.items()}
    derivations = {key: plan.derivation(sources) for key, plan in plans.items() if plan.anyone_at_risk}
    return fitted | run.stage("assemble", {key: job for key, job in derivations.items() if job})
