"""Replicate: the parameters of every member of each fit, in batches."""

from collections import defaultdict
from collections.abc import Mapping

from malariacube.flows.stages.fit import Fits, require_convergence
from malariacube.planning.keys import BatchKey, ReplicateKey
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks import fit as tasks
from malariacube.tasks.job import Job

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
            jobs[key] = Job(str(key), tasks.replicate, arguments, plan.region.size * len(key.members))
    replicates = run.stage("replicate", jobs)
    require_convergence(run, plans, "refits", [key.fit for key, job in replicates.items() if job.result["unconverged"]])

    draws: dict[BatchKey, dict[int, Checkpoint]] = defaultdict(dict)
    for key, outcome in replicates.items():
        for batch in jobs[key].arguments["batches"]:
            for year in jobs[key].arguments["spec"].years:
                draws[BatchKey(key.fit.plan, batch)][year] = outcome.checkpoint / tasks.batch_folder(year, batch)
    return draws
