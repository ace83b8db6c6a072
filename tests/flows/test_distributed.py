"""The flow on real services: worker processes, a Prefect server and an S3 server."""

import json
import subprocess
import sys

import fsspec
import pandas as pd
import xarray as xr
from distributed import LocalCluster

import malariacube
from support import cli, run_inline
from support.project import Project


def two_regions(folder):
    project = Project(folder, years=(2019, 2020), species=("pf", "pv"))
    project.settings |= {"replicates": 30, "regions": {"west": {"units": ["A"]}, "east": {"units": ["B"]}}}
    return project.write()


def assert_same(release, cube, units):
    xr.testing.assert_equal(release.cube.load(), cube.load())
    pd.testing.assert_frame_equal(release.units, units, check_exact=True)


def test_one_worker_and_a_folder_give_the_same_release_as_no_cluster(tmp_path):
    config = two_regions(tmp_path)
    script = tmp_path / "tasks.py"  # no `__main__` guard, and a name that must not collide with ours
    script.write_text("import malariacube\nmalariacube.run('run.toml', store='one', overrides={'cluster.workers': 1})")
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, timeout=900)

    published = malariacube.open_release(tmp_path / "one")
    assert_same(run_inline(config), published.cube, published.units)


def test_two_workers_elsewhere_publish_the_same_cube_to_s3(tmp_path, s3):
    config = two_regions(tmp_path)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        result = cli("run", config, "--store", s3, "--scheduler", cluster.scheduler_address)
    assert result.returncode == 0, result.stderr

    fs = fsspec.filesystem("s3")
    release = f"{s3}/releases/{json.loads(fs.cat_file(f'{s3}/latest.json'))['release']}"
    assert release in result.stdout
    assert_same(run_inline(config), xr.open_zarr(f"{release}/cube.zarr"), pd.read_parquet(f"{release}/units.parquet"))
    assert len(fs.find(f"{s3}/work/inputs")) == 2, "the workers read copies in the store, not this disk"
    assert malariacube.verify(s3) == []
