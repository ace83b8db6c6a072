"""Regions: every member's sums over a whole region, and over its units that have hospitals."""

import numpy as np

from malariacube.flows.stages.render import Shards, shards_of
from malariacube.planning.burden.severe import hospital_units
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.tasks.burden.sums import SUMS, sum_members
from malariacube.tasks.job import Job


def sum_regions(run: Run, inputs: Inputs, plans: Plans, shards: Shards) -> dict[PlanKey, dict[str, np.ndarray]]:
    jobs = {}
    for key, plan in plans.items():
        arguments = {
            "region": plan.region.checkpoint,
            "species": plan.species,
            "shards": shards_of(plan, shards),
            "units": hospital_units(inputs, plan.region),
        }
        jobs[key] = Job(str(key), sum_members, arguments, len(plan.region.units.table))
    return {key: sums.checkpoint.folder.read_npz(SUMS) for key, sums in run.stage("regions", jobs).items()}
