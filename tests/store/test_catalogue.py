"""Listing, comparing, choosing and pruning releases."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

import malariacube
from malariacube.analysis.compare import compare
from malariacube.cli import app
from malariacube.store import journal
from malariacube.store.catalogue import list_releases, set_latest
from malariacube.store.folder import Folder
from malariacube.store.journal import Entry, Journal
from malariacube.store.latest import new_release_id, point_latest, read_latest
from malariacube.store.pruning import prune
from support.faults import checkpoints, once, run_watched
from support.project import Project

SHARD = "cube.zarr/pf_incidence/c/0/0/0"


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Two releases, between which district A0 gained 2,000 cases and A4 lost 1,000."""
    project = Project(tmp_path_factory.mktemp("history"))
    run_watched(project.write())
    project.cases.loc[project.cases["unit_id"] == "A0", "cases"] += 2000
    project.cases.loc[project.cases["unit_id"] == "A4", "cases"] -= 1000
    project.settings["replicates"] = 12
    run_watched(project.write())
    return project.folder


@pytest.fixture
def store(history, tmp_path):
    return shutil.copytree(history, tmp_path / "copy") / "out"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def crash():
    raise KeyboardInterrupt


def test_latest_can_be_pointed_back_and_the_list_shows_it(store):
    old, new = list_releases(store)
    assert malariacube.open_release(store).id == new.id
    command("set-latest", store, old.id)
    assert malariacube.open_release(store).id == old.id
    assert [line.split("  2020")[0] for line in command("releases", store).splitlines()] == [
        f"* {old.id}",
        f"  {new.id}",
    ]


@pytest.mark.parametrize(("harm", "fault"), [("unlink", "is missing"), ("touch", "has been altered")])
def test_a_harmed_shard_is_named_and_its_release_cannot_become_the_latest(store, harm, fault):
    old, new = list_releases(store)
    shard = store / "releases" / old.id / SHARD
    shard.unlink() if harm == "unlink" else shard.write_bytes(shard.read_bytes()[::-1])
    assert malariacube.verify(store, old.id) == [f"{SHARD} {fault}"]
    with pytest.raises(malariacube.RunError, match=fault):
        set_latest(store, old.id)
    assert malariacube.open_release(store).id == new.id


@pytest.mark.parametrize("release", ["20200101T000000000Z-000000", "../work", "/etc"])
def test_latest_is_never_pointed_at_what_is_no_release(store, release):
    with pytest.raises(malariacube.InputError):
        set_latest(store, release)


def test_a_comparison_gives_the_inputs_settings_units_and_pixels_that_changed(history, tmp_path):
    found = compare(history / "out")
    assert found.inputs == {str(history / "cases.csv"): "changed"}
    assert found.settings == {"replicates": (10, 12)}
    assert found.units["unit_id"][:2].tolist() == ["A0", "A4"]
    assert found.units["change"][0] > 0 > found.units["change"][1]

    moved = found.difference("pf_incidence", 2020) * found.new.cube["population"].sel(year=2020)
    np.testing.assert_allclose(moved[:8, :8].sum(), found.units["change"][0], rtol=1e-3)
    said = command("compare", history / "out", "--out", tmp_path / "page.html")
    assert "replicates went from 10 to 12" in said
    assert "data:image/png" in (tmp_path / "page.html").read_text()
    assert "No unit's cases differ" in command("compare", history / "out", found.new.id, found.new.id)


def test_prune_keeps_releases_and_the_latest_ones_checkpoints(store):
    with pytest.raises(KeyboardInterrupt):
        run_watched(store.parent / "run.toml", None, once("copy", crash))
    before = checkpoints(store)
    planned = prune(store, dry_run=True)
    assert checkpoints(store) == before

    gone = prune(store)
    assert gone == planned and len(gone.abandoned) == 1
    assert 0 < gone.checkpoints == len(before) - len(checkpoints(store))
    assert len(list((store / "releases").iterdir())) == 2
    assert not any(stage.computed for stage in run_watched(store.parent / "run.toml").manifest.stages.values())

    prune(store, everything=True)
    assert checkpoints(store) == {}
    assert [malariacube.verify(store, release.id) for release in list_releases(store)] == [[], [], []]


def test_prune_takes_nothing_from_a_live_run(store):
    pruned = []
    release = run_watched(
        store.parent / "run.toml", {"seed": 5}, once("copy", lambda: pruned.append(prune(store, everything=True)))
    )
    assert len(pruned[0].live_runs) == 1 and pruned[0].bytes == 0
    assert malariacube.verify(store, release.id) == []


def test_a_killed_run_stops_counting_as_live_when_its_lease_ends(store, monkeypatch):
    Journal(Folder(str(store))).sign()
    assert prune(store, everything=True).checkpoints == 0
    monkeypatch.setattr(journal, "LEASE", timedelta(0))
    assert prune(store, everything=True).checkpoints > 0


def test_a_run_waits_for_a_prune(tmp_path):
    store, began = Folder(str(tmp_path)), threading.Event()

    def run():
        with Journal(store).alive():
            began.set()

    with ThreadPoolExecutor(1) as pool:
        with Journal(store, Entry(kind="prune")).alive():
            pool.submit(run)
            assert not began.wait(1)
        assert began.wait(60)


def test_prune_leaves_alone_what_it_did_not_make(store, tmp_path):
    users_files = [store / "work/notes/plan.txt", store / "releases/drafts/map.txt"]
    for path in users_files:
        path.parent.mkdir()
        path.write_text("mine")
    prune(store, everything=True)
    assert all(path.exists() for path in users_files)
    with pytest.raises(malariacube.InputError, match="is not a store"):
        prune(tmp_path)


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_racing_writers_leave_latest_at_the_newest(tmp_path, request, where):
    store = Folder(request.getfixturevalue("s3") if where == "s3" else str(tmp_path))
    releases = sorted(new_release_id() for _ in range(6))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda release: point_latest(store, release), releases))
    assert read_latest(store) == releases[-1]
    assert not point_latest(store, releases[0])


def test_a_store_in_a_newer_format_is_neither_read_nor_written(store):
    path = store / "releases" / malariacube.open_release(store).id / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    for use in (malariacube.open_release, malariacube.verify, prune, lambda _: run_watched(store.parent / "run.toml")):
        with pytest.raises(malariacube.InputError, match="is in format 99, newer than.*Upgrade malariacube"):
            use(store)
