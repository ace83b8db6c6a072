"""Helpers shared by the tests."""

import subprocess
import sys

from malariacube.flows.inputs import read_inputs
from malariacube.flows.release import release as release_flow
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder


def run_inline(config, overrides=None):
    """The real pipeline in this process, without waiting for a Prefect server and a cluster."""
    settings = load_settings(config, overrides)
    run = Run(Folder(settings.store))
    inputs = read_inputs(settings, run.findings)
    run.findings.stop_on_problems()
    return release_flow(run, inputs)


def cli(*arguments, **options):
    command = [sys.executable, "-P", "-m", "malariacube", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, check=False, **options)


def metric(release, name, **where):
    """One metric of the unit table, indexed by unit id."""
    rows = release.units[release.units["metric"] == name]
    for column, value in where.items():
        rows = rows[rows[column] == value]
    return rows.set_index("unit_id")
