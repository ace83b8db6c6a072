"""Evidence: count the people under each kind of evidence, and name each unit's in the unit table."""

import numpy as np

from malariacube.planning.evidence import evidence_of_units
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.schemas.evidence import Evidence
from malariacube.tasks.evidence import PEOPLE, EvidenceLayer, people_by_evidence
from malariacube.tasks.job import Job


def name_evidence(run: Run, plans: Plans, layer: EvidenceLayer) -> dict[PlanKey, np.ndarray]:
    """Only survey points cut across units, so only the plans that have any need a job."""
    people: dict[PlanKey, np.ndarray] = {}
    jobs = {}
    for key, plan in plans.items():
        support = layer.support[key.species][key.region]
        if len(support.surveys):
            arguments = {"region": plan.region.checkpoint, "support": support}
            jobs[key] = Job(str(key), people_by_evidence, arguments, plan.region.size)
        else:
            people[key] = np.eye(len(Evidence))[support.by_unit] * plan.region.people["population"][..., None]
    people |= {key: job.checkpoint.folder.read_npy(PEOPLE) for key, job in run.stage("evidence", jobs).items()}
    return evidence_of_units(run, plans, layer, people)
