"""Killed processes, a store that fails, and runs that meet. Each must end with the cube of an undisturbed run."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import s3fs

import malariacube
from malariacube.store.catalogue import list_releases
from malariacube.store.folder import Folder
from malariacube.store.latest import read_latest
from malariacube.store.patience import PATIENCE
from support import cli
from support.faults import MARK, assert_same, checkpoints, once, run_watched, start, survivors, two_regions
from support.s3 import Relay

STAGES = ["index", "land", "ingest", "gather", "fit", "replicate", "rake", "assemble", "render", "consolidate"]
STAGES += ["rows", "change", "tables", "copy", "verify", "report"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    release = run_watched(two_regions(tmp_path_factory.mktemp("undisturbed")).write())
    return release.cube, release.units


@pytest.fixture
def config(tmp_path):
    return two_regions(tmp_path).write()


@pytest.fixture
def relay(s3, s3_server, monkeypatch):
    """The S3 libraries' own retries are cut down, so that ours are what is tested."""
    relay = Relay(s3_server).open()
    monkeypatch.setenv("AWS_ENDPOINT_URL", relay.endpoint)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    yield relay
    relay.cut()
    s3fs.S3FileSystem.clear_instance_cache()


def assert_nothing_redone(output, store):
    seen = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    assert seen[-1], "some work had been finished before the fault"
    assert all(before.items() <= checkpoints(store).items() for before in seen)


@pytest.mark.parametrize(
    ("run_killed_in", "worker_killed_in"),
    [(["fit"], ["rake"]), pytest.param(["boundaries", *STAGES], [], marks=pytest.mark.slow, id="every run")]
    + [pytest.param([], STAGES, marks=pytest.mark.slow, id="every worker")],
)
def test_after_sigkills_the_same_command_finishes_and_redoes_nothing(
    config, undisturbed, run_killed_in, worker_killed_in
):
    store, output = config.parent / "out", ""
    for stage in run_killed_in:
        killed = start(config, "run", stage)
        assert killed.returncode == -signal.SIGKILL, killed.stderr
        assert survivors(config) == []
        assert not (store / "latest.json").exists()
        output += killed.stdout

    last = start(config, "worker", *worker_killed_in)
    assert last.returncode == 0, last.stderr
    assert last.stdout.count("killed a worker") == len(worker_killed_in)
    assert_nothing_redone(output + last.stdout, store)
    assert_same(malariacube.open_release(store), *undisturbed)
    assert malariacube.verify(store) == []


def test_ctrl_c_leaves_no_process_behind(config):
    command = [sys.executable, "-P", "-m", "malariacube", "run", config, "--set", "cluster.workers=1"]
    with subprocess.Popen(
        command,
        env=os.environ | {MARK: str(config)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("boundaries")
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "Traceback" not in said
    assert survivors(config) == []
    assert not (config.parent / "out/latest.json").exists()


def test_a_short_outage_is_ridden_out_and_a_long_one_is_resumed(config, undisturbed, s3, relay, monkeypatch):
    monkeypatch.setenv(PATIENCE, "1")
    with pytest.raises(malariacube.RunError, match=rf"store at {s3}.* has not answered for 1 s.*same command resumes"):
        run_watched(config, {"store": s3}, once("rake", relay.cut))
    relay.open()
    assert read_latest(Folder(s3)) is None

    def blink():
        relay.cut()
        threading.Timer(4, relay.open).start()

    monkeypatch.setenv(PATIENCE, "120")
    release = run_watched(config, {"store": s3}, once("assemble", blink))
    assert release.manifest.stages["fit"].computed == 0
    assert_same(release, *undisturbed)


@pytest.mark.slow
def test_workers_ride_out_outages_while_they_fit_copy_and_verify(config, undisturbed, s3, relay):
    command = [sys.executable, "-P", "-m", "malariacube", "run", config, "--store", s3, "--set", "cluster.workers=1"]
    said, before = [], {"gather", "consolidate", "verify"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        for line in process.stderr:
            said.append(line)
            if (stage := line.partition(":")[0]) in before:
                before.remove(stage)
                relay.cut()
                threading.Timer(6, relay.open).start()
    assert process.returncode == 0, said
    assert not before
    assert_same(malariacube.open_release(s3), *undisturbed)


def test_a_full_disk_fails_clearly_and_the_next_run_resumes(config, undisturbed):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(malariacube.RunError, match="has no room left.*malariacube prune"):
            run_watched(config, None, once("rake", lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, limits[1]))))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(config.parent.glob("out/**/*.partial"))
    release = run_watched(config)
    assert release.manifest.stages["fit"].computed == 0
    assert_same(release, *undisturbed)


def test_wrong_keys_fail_clearly_without_being_shown(s3):
    result = cli("releases", s3, env=os.environ | {"AWS_SECRET_ACCESS_KEY": "not-the-secret"})
    assert result.returncode == 1
    assert "refused access" in result.stderr and "AWS_SECRET_ACCESS_KEY" in result.stderr
    assert "not-the-secret" not in result.stderr and "Traceback" not in result.stderr


def test_a_missing_bucket_is_named(config, s3):
    with pytest.raises(malariacube.RunError, match="bucket that does not exist"):
        run_watched(config, {"store": "s3://absent/maps"})


def test_a_damaged_checkpoint_is_recomputed(config, undisturbed):
    run_watched(config)
    work = config.parent / "out/work"
    fit = next(work.glob("fit/*/central.npz"))
    fit.write_bytes(fit.read_bytes()[:-9] + b"corrupted")
    next(work.glob("rake/*/done.json")).write_text("{")
    next(work.glob("render/*/cube/population/c/0/0/0")).unlink()

    release = run_watched(config)
    computed = {name: stage.computed for name, stage in release.manifest.stages.items() if stage.computed}
    assert computed == {"fit": 1, "rake": 1, "render": 1}
    assert_same(release, *undisturbed)


@pytest.mark.parametrize("where", ["folder", pytest.param("s3", marks=pytest.mark.slow)])
def test_a_reader_sees_only_whole_releases_while_two_runs_share_a_store(tmp_path, request, undisturbed, where):
    store = request.getfixturevalue("s3") if where == "s3" else str(tmp_path / "out")
    config, seen = two_regions(tmp_path, store=store).write(), set()
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(start, config, "inline", seed) for seed in "12"]
        while True:
            ended = all(run.done() for run in runs)
            if (latest := read_latest(Folder(store))) and latest not in seen:
                assert malariacube.verify(store, latest) == []
                seen.add(latest)
            if ended:
                break
            threading.Event().wait(0.1)

    assert [run.result().returncode for run in runs] == [0, 0], [run.result().stderr for run in runs]
    releases = list_releases(store)
    assert latest == releases[1].id, "the run that began last wins"
    assert malariacube.verify(store, releases[0].id) == []
    assert_same(next(release for release in releases if release.manifest.seed == 1), *undisturbed)
