"""The flow on real services: worker processes, a Prefect server and an S3 server."""

import json
import os
import subprocess
import sys
from pathlib import Path

import fsspec
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Security

import malariacube
from malariacube.runtime.executor import OnDask
from malariacube.runtime.services import dask_cluster
from malariacube.schemas.cluster import ClusterSettings
from malariacube.store.folder import Folder
from support import cli, run_inline
from support.faults import assert_same, two_regions

LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.slow
def test_one_worker_and_a_folder_give_the_same_release_as_no_cluster(tmp_path):
    config = two_regions(tmp_path, replicates=30).write()
    script = tmp_path / "tasks.py"  # no `__main__` guard, and a name that must not collide with ours
    script.write_text("import malariacube\nmalariacube.run('run.toml', store='one', overrides={'cluster.workers': 1})")
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, timeout=900)

    published = malariacube.open_release(tmp_path / "one")
    assert_same(run_inline(config), published.cube, published.units)


def test_two_workers_elsewhere_publish_the_same_cube_to_s3(tmp_path, s3):
    config = two_regions(tmp_path, replicates=30).write()
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster:
        result = cli("run", config, "--store", s3, "--scheduler", cluster.scheduler_address)
    assert result.returncode == 0, result.stderr

    fs = fsspec.filesystem("s3")
    release = f"{s3}/releases/{json.loads(fs.cat_file(f'{s3}/latest.json'))['release']}"
    assert release in result.stdout
    assert_same(run_inline(config), xr.open_zarr(f"{release}/cube.zarr"), pd.read_parquet(f"{release}/units.parquet"))
    assert len(fs.find(f"{s3}/work/inputs")) == 2, "the workers read copies in the store, not this disk"
    assert malariacube.verify(s3) == []


def test_workers_that_cannot_see_a_folder_store_are_named(tmp_path):
    store = Folder("/proc/self/cwd")  # one path, but another folder in each process that stands elsewhere
    if not store.exists():
        pytest.skip("needs /proc")
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster) as client:
        workers, name = OnDask(client, shares_disk=False), next(Path().iterdir()).name
        workers.require_sight_of(store, name)
        client.run(os.chdir, tmp_path)
        with pytest.raises(malariacube.InputError, match=r"worker tcp://127.0.0.1.* cannot see the store"):
            workers.require_sight_of(store, name)


def test_tls_is_a_setting_and_a_client_without_it_is_refused(tmp_path):
    security = Security.temporary()
    files = {"ca": security.tls_ca_file, "certificate": security.tls_client_cert, "key": security.tls_client_key}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    with LocalCluster(n_workers=1, processes=False, protocol="tls://", security=security, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        with dask_cluster(ClusterSettings(scheduler=address, tls={name: tmp_path / name for name in files})) as reach:
            assert reach().submit(abs, -3).result() == 3
        with dask_cluster(ClusterSettings(scheduler=address)) as reach, pytest.raises(malariacube.InputError):
            reach()


@pytest.mark.slow
def test_a_job_that_outgrows_worker_memory_fails_the_run_clearly():
    hog = "import time; kept = b'x' * 600_000_000; time.sleep(300)"
    with dask_cluster(ClusterSettings(workers=1, worker_memory="400MB")) as reach:
        workers = OnDask(reach(), shares_disk=True)
        workers.submit(0, "fit", (exec, (hog, {})), 0)
        with pytest.raises(malariacube.RunError, match="stage fit killed several workers.*worker_memory"):
            workers.finished()
