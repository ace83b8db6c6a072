"""Rake: the factors that bring each batch of members to its totals."""

from collections.abc import Mapping
from typing import Any

from malariacube.flows.stages.replicate import Draws
from malariacube.planning.keys import BatchKey
from malariacube.planning.plan import Plan, Plans
from malariacube.runtime.run import Run
from malariacube.tasks import rake as tasks
from malariacube.tasks.job import Done, Job

Factors = Mapping[BatchKey, Done]


def rake(run: Run, plans: Plans, draws: Draws) -> Factors:
    jobs = {}
    for key, yearly_draws in draws.items():
        plan = plans[key.plan]
        arguments = raking_arguments(plan) | {
            "draws": yearly_draws,
            "past_ceiling": plan.model.above_ceiling == "scale",
        }
        jobs[key] = Job(str(key), tasks.rake, arguments, plan.region.size * len(key.members))
    return run.stage("rake", jobs)


def raking_arguments(plan: Plan) -> dict[str, Any]:
    return {"region": plan.region.checkpoint, "link": plan.link, "totals": plan.totals, "seed": plan.settings.seed}
