"""A cluster that has workers only while it has tasks."""

import time

import pytest
from distributed import LocalCluster

import malariacube
from malariacube.runtime.executor import OnDask
from malariacube.runtime.services import dask_cluster
from malariacube.schemas.cluster import ClusterSettings
from malariacube.store.folder import Folder


@pytest.fixture
def cluster():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as cluster:
        yield cluster


def test_an_adaptive_cluster_is_woken_and_its_sight_of_the_store_is_checked(cluster, tmp_path):
    cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=5)
    with dask_cluster(ClusterSettings(scheduler=cluster.scheduler_address, wait_seconds=30)) as reach:
        workers = OnDask(reach(), shares_disk=False)
        workers.submit(0, "fit", (abs, (-3,)), 0)
        assert workers.finished() == [(0, 3)]

        deadline = time.monotonic() + 60
        while cluster.scheduler.workers:
            assert time.monotonic() < deadline, "a task was left behind, which keeps a worker"
            time.sleep(0.1)
        with pytest.raises(malariacube.InputError, match="cannot see the store"):
            workers.require_sight_of(Folder(str(tmp_path)), "absent")


def test_a_cluster_that_starts_no_worker_ends_the_wait_clearly(cluster):
    settings = ClusterSettings(scheduler=cluster.scheduler_address, wait_seconds=0.3)
    with dask_cluster(settings) as reach, pytest.raises(malariacube.RunError, match="had no worker after 0.3 s"):
        reach()
