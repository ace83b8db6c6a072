"""Runs that something happens to. As a program: `python -m support.faults RUN.toml FAULT STAGE…`."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import xarray as xr

import malariacube

MARK = "MALARIACUBE_TEST_RUN"


def two_regions(folder, **settings):
    from support.project import Project

    project = Project(folder, years=(2019, 2020), species=("pf", "pv"))
    project.settings |= {"regions": {"west": {"units": ["A"]}, "east": {"units": ["B"]}}} | settings
    return project


def assert_same(release, cube, units):
    xr.testing.assert_equal(release.cube.load(), cube.load())
    pd.testing.assert_frame_equal(release.units, units, check_exact=True)


def run_watched(config, overrides=None, observer=None):
    """The real pipeline in this process, with the journal that a flow keeps."""
    from malariacube.flows.inputs import read_inputs
    from malariacube.flows.release import release as release_flow
    from malariacube.runtime.launch import in_store
    from malariacube.runtime.run import Run
    from malariacube.store.folder import Folder

    settings = malariacube.load_settings(config, overrides)
    run = Run(Folder(settings.store), observers=[observer] if observer else [])
    inputs = read_inputs(settings, run.findings)
    return in_store(run, lambda: release_flow(run, inputs))


def once(stage, action):
    """An observer that acts when the stage has finished one job."""
    pending = [action]
    return lambda name, finished, total: (name, finished) == (stage, 1) and pending and pending.pop()()


def checkpoints(store):
    """When each finished checkpoint was written."""
    return {str(path): path.stat().st_mtime_ns for path in Path(store).glob("work/*/*/done.json")}


def start(config, fault, *stages):
    """A run with its own Prefect server and worker. Every process of it is marked in its environment."""
    environment = os.environ | {MARK: str(config), "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-P", "-m", "support.faults", config, fault, *stages]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=1500, check=False)


def survivors(config):
    """The marked processes that are still there after some seconds."""
    deadline = time.monotonic() + 30
    while True:
        every = psutil.process_iter(["environ", "cmdline"])
        left = [
            process.info["cmdline"] for process in every if (process.info["environ"] or {}).get(MARK) == str(config)
        ]
        if not left or time.monotonic() > deadline:
            return left
        time.sleep(0.5)


def _workers():
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            forked = "forkserver" in " ".join(child.cmdline()) and child.cmdline() == child.parent().cmdline()
            if forked or "--multiprocessing-fork" in child.cmdline():
                yield child


def _kill_worker():
    """Stages overlap, so the worker that the last fault killed may not have been replaced yet."""
    deadline = time.monotonic() + 60
    while not (workers := list(_workers())) and time.monotonic() < deadline:
        time.sleep(0.1)
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
            print("killed a worker", flush=True)


def _main(config, fault, *stages):
    """Print the finished checkpoints at each fault, which strikes while a job of the stage is under way."""
    pending = set(stages)

    def strike(stage, finished, total):
        if stage not in pending or finished < min(1, total - 1):
            return
        pending.remove(stage)
        print(json.dumps(checkpoints(Path(config).parent / "out")), flush=True)
        action = _kill_worker if fault == "worker" else lambda: os.kill(os.getpid(), signal.SIGKILL)
        action() if finished else threading.Timer(0.02, action).start()

    if fault == "inline":
        run_watched(config, {"seed": int(stages[0])})
    else:
        malariacube.run(config, overrides={"cluster.workers": 1}, progress=strike)


if __name__ == "__main__":
    _main(*sys.argv[1:])
