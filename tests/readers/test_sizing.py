"""The size of a run is judged against the memory that it really has."""

from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import psutil
import pytest
import shapely

import malariacube
from malariacube.readers.inputs import read_land
from malariacube.schemas.cluster import ClusterSettings
from malariacube.schemas.errors import Findings

TWO_GB = "2000000000\n"
LIMITED = {
    "a container": {"/proc/self/cgroup": "0::/\n", "memory.max": TWO_GB, "cpu.max": "max 100000\n"},
    "a step of a batch job": {
        "/proc/self/cgroup": "0::/jobs/7/step\n",
        "jobs/7/step/memory.max": "max\n",
        "jobs/7/memory.max": TWO_GB,
    },
    "a container on an older kernel": {
        "/proc/self/cgroup": "4:memory:/docker/1f\n3:cpu,cpuacct:/docker/1f\n",
        "memory/memory.limit_in_bytes": TWO_GB,
        "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
        "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    },
}


@pytest.fixture
def kernel_files(monkeypatch):
    """A host of 64 cores and 512 GB. What is put in this mapping is all that Linux says of control groups."""
    files = {}
    read_text = Path.read_text

    def read(path, *arguments, **options):
        name = path.as_posix()
        if not name.startswith(("/proc/self/cgroup", "/sys/fs/cgroup/")):
            return read_text(path, *arguments, **options)
        if (text := files.get(name.removeprefix("/sys/fs/cgroup/"))) is None:
            raise FileNotFoundError(name)
        return text

    monkeypatch.setattr(Path, "read_text", read)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=512 * 10**9))
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda process: range(64), raising=False)
    return files


@pytest.mark.parametrize("place", LIMITED)
def test_a_run_that_fits_the_host_but_not_its_container_is_refused(project, kernel_files, place):
    project.settings |= {"model": {"mesh_nodes": 5000}}
    config = project.write()
    malariacube.check(config)
    kernel_files.update(LIMITED[place])
    with pytest.raises(malariacube.InputError, match="in one worker, which has 1.0 GB"):
        malariacube.check(config)


@pytest.mark.parametrize(
    ("files", "workers"),
    [
        ({}, 8),
        ({"/proc/self/cgroup": "0::/\n", "cpu.max": "250000 100000\n"}, 3),
        ({"/proc/self/cgroup": "3:cpu:/\n", "cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"/proc/self/cgroup": "0::/\n", "memory.max": "800000000\n"}, 1),
    ],
)
def test_a_container_gets_no_more_workers_than_it_can_hold(kernel_files, files, workers):
    from malariacube.readers.machine import local_workers

    kernel_files.update(files)
    assert local_workers(ClusterSettings()) == workers
    assert local_workers(ClusterSettings(workers=5)) == 5


def test_units_with_counts_times_years_are_counted_and_silent_units_are_not(project):
    corners = [(10 + across / 18, down / 18) for down, across in np.ndindex(18, 36)]
    squares = [shapely.box(west, south, west + 1 / 18, south + 1 / 18) for west, south in corners]
    districts = [f"D{number}" for number in range(len(squares))]
    countries = project.units.query("level == 0")
    project.units = pd.concat([countries, gpd.GeoDataFrame({"id": districts, "level": 1}, geometry=squares, crs=4326)])
    project.settings |= {"years": [2000, 2023], "cluster": {"worker_memory": "570MB"}}

    def check_with_counts_of(units):
        rows = [(unit, year, "pf", 50) for unit in units for year in range(2000, 2024)]
        project.cases = pd.DataFrame(rows, columns=project.cases.columns)
        malariacube.check(project.write())

    with pytest.raises(malariacube.InputError, match=r"648 units with counts over 24 years need about 0\.6 GB"):
        check_with_counts_of(districts)
    check_with_counts_of(countries["id"])


def test_a_fine_grid_is_allowed_to_the_model_that_fits_a_sample_of_it(project):
    project.settings |= {"grid": {"resolution_arcmin": 0.05}, "cluster": {"worker_memory": "900MB"}}
    config = project.write()
    _, grid = read_land(malariacube.load_settings(config), Findings())
    assert grid.shape == (1200, 2400)
    with pytest.raises(malariacube.InputError, match="Coarsen `grid.resolution_arcmin`"):
        read_land(malariacube.load_settings(config, {"model.link": "bounded"}), Findings())
