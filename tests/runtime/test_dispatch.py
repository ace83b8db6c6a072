"""Work goes on as soon as its own inputs are ready, and the manifest's graph says what waited for what."""

import os

import pytest

from malariacube.flows.inputs import read_inputs
from malariacube.flows.release import release
from malariacube.readers.settings import load_settings
from malariacube.runtime.dispatch import Dispatcher, Prepared, Work
from malariacube.runtime.executor import Inline, OnDask
from malariacube.runtime.run import Run
from malariacube.runtime.services import dask_cluster
from malariacube.schemas.cluster import ClusterSettings
from malariacube.schemas.errors import InputError, Problem
from malariacube.store.folder import Folder
from malariacube.tasks.job import Job
from support import run_inline
from support.faults import assert_same, two_regions


class Neglecting(Inline):
    """Makes a region's fits only when nothing else is left to do, as if they were very slow."""

    def __init__(self, region):
        super().__init__()
        self.region, self.jobs, self.order = region, {}, []

    def submit(self, ticket, stage, call, priority):
        job = call[1][1][0]
        self.jobs[ticket] = stage, getattr(job, "label", "")
        is_slow = stage == "fit" and self.region in job.label
        super().submit(ticket, stage, call, -1e30 if is_slow else priority)

    def finished(self):
        results = super().finished()
        self.order += [self.jobs[ticket] for ticket, _ in results]
        return results


def test_a_region_goes_on_while_another_is_still_fitted_and_the_release_is_the_same(tmp_path):
    config = two_regions(tmp_path, model={"pool_slopes": False}, deaths={}, ages={}).write()
    settings = load_settings(config, {"store": str(tmp_path / "slow")})
    run = Run(Folder(settings.store), Neglecting("west"))
    slow = release(run, read_inputs(settings, run.findings))
    order = run.executor.order
    assert order.index(("assemble", "region east, pf")) < order.index(("fit", "region west, pf"))

    usual = run_inline(config)
    assert_same(slow, usual.cube, usual.units)
    assert (slow.manifest.warnings, slow.manifest.counts) == (usual.manifest.warnings, usual.manifest.counts)
    steps = usual.manifest.steps
    for step in (step for step in steps if step.stage == "replicate"):
        assert sorted(steps[needed].stage for needed in step.after) == ["fit", "flow"]
    assert sum(step.stage == "render" for step in steps) == len(usual.manifest.stages["render"].job_seconds)


def test_a_worker_is_handed_later_work_while_the_other_is_busy(tmp_path):
    """The first job ends only once the last has run, so any barrier between the stages would never be passed."""
    signal = tmp_path / "signal"
    wait = f"import os, time\nfor _ in range(3000):\n    os.path.exists({str(signal)!r}) or time.sleep(0.01)"
    with dask_cluster(ClusterSettings(workers=2)) as reach:
        executor = OnDask(reach(), shares_disk=True)
        dispatcher = Dispatcher()
        slow = Work("first", lambda: Prepared((exec, (wait, {})), 2))
        quick = Work("first", lambda: Prepared((str, (signal,)), 1))
        ended = []
        later = Work("second", lambda: Prepared((os.mkdir, (dispatcher.result(quick, executor),)), 0))
        slow.on_end = lambda: ended.append(signal.exists())
        dispatcher.declare([later, slow, quick], executor)
        dispatcher.wait([slow], executor)
    assert ended == [True]
    assert quick.step in dispatcher.steps[later.step].after


def _faulty(output, where: str) -> None:
    raise InputError(Problem(where, "is wrong", "Mend it"))


def test_every_problem_of_a_started_stage_is_told_and_its_task_fails(tmp_path):
    endings = []
    run = Run(Folder(str(tmp_path)), show=lambda name: endings.append)
    run.start("check", "ab", lambda key: Job(key, _faulty, {"where": key}))
    with pytest.raises(InputError) as raised:
        run.finish()
    assert [problem.where for problem in raised.value.problems] == ["a", "b"]
    assert [type(error) for error in endings] == [InputError]
