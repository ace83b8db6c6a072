"""Faults of the services in the middle of a run, and the runbook, on the stack of compose.yaml."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
import s3fs

import malariacube
from malariacube.store.folder import Folder
from malariacube.store.journal import entries
from malariacube.store.latest import read_latest
from support.faults import assert_same, run_watched, two_regions
from support.infra import INFRA, stack
from support.stack import ENDED, ROOT, Prefect, bucket_as, logged_in, started, until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stack faults")]
STORE = Folder(stack.STORE)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return two_regions(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="module")
def services(tmp_path_factory, project):
    with started(tmp_path_factory.mktemp("stack"), project.write()) as running, pytest.MonkeyPatch.context() as patch:
        for name, value in running.environment.items():
            if name.startswith("AWS_"):
                patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        yield running


@pytest.fixture(scope="module")
def prefect(services):
    return Prefect.of(services)


@pytest.fixture(scope="module")
def undisturbed(services, project):
    release = run_watched(project.write(), {"store": STORE.url})
    return release.cube.load(), release.units


@pytest.fixture(autouse=True)
def work_to_do(undisturbed, services):
    with suppress(FileNotFoundError):
        bucket_as("admin", services).rm(f"{ROOT}/work", recursive=True)
    yield
    until(lambda: not flow_processes(services), 120)


def processes_of(services, name):
    roots = [psutil.Process(process.pid) for process in services.processes[name]]
    return [process for root in roots for process in [root, *root.children(recursive=True)]]


def flow_processes(services):
    """Those of any flow run of this stack, wherever they have got to."""
    environments = {process: process.info["environ"] or {} for process in psutil.process_iter(["environ"])}
    ours = services.environment["PREFECT_API_URL"]
    return [
        process
        for process, names in environments.items()
        if names.get("PREFECT_API_URL") == ours and process not in processes_of(services, "worker")[:1]
        if "PREFECT__FLOW_RUN_ID" in names
    ]


@contextmanager
def held_in_the_middle(services, store=STORE):
    """Wait for a run to start fitting, and keep its workers frozen for the block so that it cannot end."""
    until(lambda: any("fit" in entry.jobs and entry.live for entry in entries(store)), pause=0.2)
    workers = processes_of(services, "dask-worker")
    for process in workers:
        process.suspend()
    try:
        assert not any("copy" in entry.jobs or entry.release for entry in entries(store)), "the fault came too late"
        yield
    finally:
        for process in workers:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def assert_published(run, before, undisturbed):
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    assert read_latest(STORE) > before and malariacube.verify(STORE.url) == []
    assert_same(malariacube.open_release(STORE.url), *undisturbed)


def assert_untouched_and_a_retry_publishes(services, prefect, before, undisturbed):
    until(lambda: not flow_processes(services), 120)
    assert read_latest(STORE) == before and malariacube.verify(STORE.url) == []
    assert_published(prefect.ended(prefect.rerun()), before, undisturbed)
    assert malariacube.open_release(STORE.url).manifest.stages["ingest"].computed == 0


def restart(services, name):
    services.stop(name, kill=True)
    time.sleep(5)
    services.start(name)
    services.wait_until_ready(name)


@pytest.mark.parametrize("service", ["postgres", "prefect", "s3"])
def test_a_run_rides_out_the_restart_of_a_server(services, prefect, undisturbed, service):
    before, run_id = read_latest(STORE), prefect.rerun()
    with held_in_the_middle(services):
        services.stop(service, kill=True)
    restart(services, service)
    assert_published(prefect.ended(run_id, 400), before, undisturbed)


def test_the_restart_of_the_scheduler_fails_the_run_clearly(services, prefect, undisturbed):
    before, run_id = read_latest(STORE), prefect.rerun()
    with held_in_the_middle(services):
        services.stop("dask-scheduler", kill=True)
    restart(services, "dask-scheduler")
    run = prefect.ended(run_id, 400)
    assert run["state_type"] == "FAILED" and "The Dask scheduler was lost" in run["state"]["message"]
    assert_untouched_and_a_retry_publishes(services, prefect, before, undisturbed)


def test_a_run_that_is_cancelled_in_the_ui_stops_and_leaves_no_job(services, prefect, undisturbed):
    from distributed import Client

    before = read_latest(STORE)
    with logged_in(services) as page:
        run_id = prefect.rerun()
        with held_in_the_middle(services):
            page.goto(f"{services.page}/v2/runs/flow-run/{run_id}")
            page.get_by_role("button", name="Open menu").first.click()
            page.get_by_role("menuitem", name="Cancel").click()
            with page.expect_response("**/set_state"):
                page.get_by_role("button", name="Cancel Flow Run").click()
            page.goto("about:blank")  # an open page keeps a core busy
            assert prefect.ended(run_id, 240)["state_type"] == "CANCELLED"
            until(lambda: not flow_processes(services), 120)
    with Client(services.scheduler, set_as_default=False) as client:
        until(lambda: not any(client.processing().values()), 60)
    assert_untouched_and_a_retry_publishes(services, prefect, before, undisturbed)


def command(services, *words, **options):
    """Start a command as an operator would, with the stack's environment."""
    environment = os.environ | services.environment
    program = [Path(sys.executable).with_name(words[0]), *words[1:]]
    return subprocess.Popen(
        program, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def test_two_runs_at_once_both_publish_the_same_cube(services, prefect, project, undisturbed):
    before, run_id = read_latest(STORE), prefect.rerun()
    with held_in_the_middle(services):
        options = ["--store", STORE.url, "--scheduler", services.scheduler]
        by_hand = command(services, "malariacube", "run", project.write(), *options)
        until(lambda: sum(entry.live for entry in entries(STORE)) == 2, 240)
    said = by_hand.communicate(timeout=900)[0]
    assert by_hand.returncode == 0, said
    assert_published(prefect.ended(run_id), before, undisturbed)
    first, second = [release for release in malariacube.list_releases(STORE.url) if release.id > before]
    assert read_latest(STORE) == second.id and malariacube.verify(STORE.url, first.id) == []
    assert_same(first, *undisturbed)


@pytest.fixture
def small_disk(tmp_path):
    mounting = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path], capture_output=True)
    if mounting.returncode:
        pytest.skip("needs the right to mount a small disk")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_folder_store_whose_disk_fills_fails_clearly_and_resumes(services, project, undisturbed, small_disk):
    store, filler, before = Folder(str(small_disk / "store")), small_disk / "filler", read_latest(STORE)
    malariacube.copy_releases(STORE.url, store.url)
    run = ["malariacube", "run", project.write(), "--store", store.url, "--scheduler", services.scheduler]
    failing = command(services, *run)
    with held_in_the_middle(services, store), pytest.raises(OSError, match="No space left"):
        filler.write_bytes(bytes(33 << 20))
    said = failing.communicate(timeout=900)[0]
    assert failing.returncode == 1 and "has no room left" in said and "Traceback" not in said, said
    assert read_latest(store) == before and malariacube.verify(store.url) == []

    filler.unlink()
    assert "Release:" in command(services, *run).communicate(timeout=900)[0]
    assert read_latest(store) > before
    assert_same(malariacube.open_release(store.url), *undisturbed)


def test_every_command_of_the_runbook_does_what_it_says(services, prefect, project):
    """The new year comes with a revision of the last one that the gate must hold back."""
    text = (INFRA.parent / "docs/how-to/runbook.md").read_text(encoding="utf-8")
    steps = dict(re.findall(r"^## (?:\d\. )?([^\n]+)\n(?:(?!^## ).)*?```sh\n(.*?)```", text, re.DOTALL | re.MULTILINE))
    assert len(steps) == text.count("```sh")
    words = {"STORE": STORE.url, "NAME": "synthetic", "OLD": read_latest(STORE)}

    def follow(step, exit_code=0):
        said = ""
        for line in steps.pop(step).splitlines():
            filled = re.sub("|".join(words), lambda word: words[word[0]], line)
            process = command(services, *shlex.split(filled), cwd=project.folder)
            said += process.communicate(timeout=900)[0]
            assert process.returncode == exit_code, said
        return said

    assert "copied" in follow("Back up")
    new_year = project.cases.query("year == 2020").assign(year=2021)
    project.cases.loc[project.cases["unit_id"].str.startswith("A") & (project.cases["year"] == 2020), "cases"] *= 2
    project.cases = pd.concat([project.cases, new_year])
    project.write()
    assert "cases.csv was changed" in follow("Check")

    follow("Run", exit_code=1)
    [run] = prefect.runs("malariacube-yearly", *ENDED)
    assert run["state_type"] == "FAILED" and "cases in A in 2020 was revised" in run["state"]["message"]
    assert "2021" in json.dumps([item["data"] for item in prefect.of_run("artifacts", run) if item["key"] == "changes"])
    words["NEW"] = re.search(r"promote \S+ (\S+)", run["state"]["message"])[1]
    review = follow("Review")
    assert f"* {words['OLD']}" in review and f"! {words['NEW']}" in review and "is sound" in review
    assert (project.folder / "changes.html").exists()

    follow("Promote")
    assert read_latest(STORE) == words["NEW"]
    follow("Roll back")
    assert read_latest(STORE) == words["OLD"]
    assert f"{words['NEW']}: copied" in follow("Tidy up")
    STORE.write(f"releases/{words['NEW']}/report.html", b"damaged")
    assert f"{words['NEW']}: repaired 1 files" in follow("Repair")

    releases = [release.id for release in malariacube.list_releases(STORE.url)]
    bucket_as("admin", services).rm(ROOT, recursive=True)
    assert f"Release {words['OLD']} is sound" in follow("Restore")
    assert [release.id for release in malariacube.list_releases(STORE.url)] == releases
    assert not steps
