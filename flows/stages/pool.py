"""Pool: fit again each region that has a country with little evidence, with the slopes that other regions teach."""

from malariacube.planning.joint import borrowed_slopes
from malariacube.planning.keys import FitKey
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.tasks import history as tasks
from malariacube.tasks.job import Done, Job


def pool(run: Run, plans: Plans, fits: dict[FitKey, Done]) -> dict[FitKey, Done]:
    jobs = {}
    for key, slopes in borrowed_slopes(plans, fits).items():
        plan = plans[key.plan]
        arguments = {"spec": plan.fits[key.year], "central": fits[key].checkpoint, "slopes": slopes}
        jobs[key] = Job(str(key), tasks.pool, arguments | {"sampling": plan.sampling}, plan.region.size)
    return fits | run.stage("pool", jobs)
