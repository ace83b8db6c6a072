"""No command loses a release, whatever has happened to the store."""

import errno
import json
import os
import resource
import shutil
import zipfile
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.store import journal
from malariacube.store.folder import Folder
from support.faults import checkpoints, once, run_watched
from support.project import Project

SHARD = "cube.zarr/pf_incidence_lower/c/0/0/0"


@pytest.fixture(scope="module")
def published_thrice(tmp_path_factory):
    """The first two releases have the same maps, and the third has others."""
    project = Project(tmp_path_factory.mktemp("custody"))
    for seed in (1, 1, 2):
        run_watched(project.write(), {"seed": seed})
    return project.folder


@pytest.fixture
def store(published_thrice, tmp_path):
    return shutil.copytree(published_thrice, tmp_path / "project") / "out"


@pytest.fixture
def releases(store):
    """The oldest, the middle and the newest release's folders."""
    return sorted((store / "releases").iterdir())


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup"


@pytest.fixture
def unsealed(tmp_path):
    """The folder of a store's only release, which is in format 2."""
    with zipfile.ZipFile(Path(__file__).parent / "formats/2.zip") as archive:
        archive.extractall(tmp_path / "old")
    return next((tmp_path / "old/releases").iterdir())


def command(*arguments):
    """What the command printed, and what it failed with."""
    result = CliRunner().invoke(app, list(map(str, arguments)))
    if not isinstance(result.exception, malariacube.RunError | None):
        raise result.exception
    return result.stdout, str(result.exception or "")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def twin(release, store):
    return store / "releases" / release.name


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def reverse(path):
    path.write_bytes(path.read_bytes()[::-1])


def latest(store):
    return json.loads((store / "latest.json").read_text())["release"]


def interrupted_run(store, stage="copy", **overrides):
    def crash():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_watched(store.parent / "run.toml", overrides, once(stage, crash))


@contextmanager
def filling_disk():
    """Gives a function after which no file can grow."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_prune_keeps_and_names_a_release_that_lost_its_manifest_and_its_checkpoints_too(store, releases):
    (releases[1] / "manifest.json").unlink()
    files = contents(releases[1])
    said, _ = command("prune", store, "--all")
    assert contents(releases[1]) == files
    assert f"Kept releases/{releases[1].name}, which has no manifest.json" in said
    assert files[SHARD] in contents(store / "work").values()
    assert (releases[2] / SHARD).read_bytes() not in contents(store / "work").values()


def test_a_copy_saves_and_names_a_release_that_lost_its_manifest(store, releases, backup):
    (releases[1] / "manifest.json").unlink()
    _, failure = command("copy-releases", store, backup)
    assert f"{releases[1].name} has no manifest.json" in failure
    assert contents(backup / "releases") == contents(store / "releases")
    assert latest(backup) == releases[2].name
    assert malariacube.prune(backup, everything=True).abandoned == []


def test_an_unfinished_run_is_neither_copied_nor_kept(store, releases, backup):
    interrupted_run(store)
    assert list(malariacube.copy_releases(store, backup)) == [release.name for release in releases]
    assert len(malariacube.prune(store).abandoned) == 1
    assert sorted((store / "releases").iterdir()) == releases


def test_a_run_that_was_pruned_while_it_slept_publishes_nothing(store, releases, monkeypatch):
    monkeypatch.setattr(journal, "LEASE", timedelta(0))
    write = Folder.write

    def prune_before_the_last_file(folder, name, content):
        if name == "stac.json":
            assert malariacube.prune(store).abandoned
        return write(folder, name, content)

    monkeypatch.setattr(Folder, "write", prune_before_the_last_file)
    with pytest.raises(malariacube.RunError, match="was not published"):
        run_watched(store.parent / "run.toml")
    assert latest(store) == releases[2].name
    assert len(malariacube.prune(store).abandoned) == 1


def test_prune_keeps_the_last_sound_copy_of_a_file_until_it_is_repaired(store, releases):
    shard = (releases[2] / SHARD).read_bytes()
    (releases[2] / SHARD).unlink()
    said, _ = command("prune", store, "--all")
    assert shard in contents(store / "work").values()
    assert "holds the last sound copy" in said and len(checkpoints(store)) == 1
    assert malariacube.repair(store)[releases[2].name] == 1
    malariacube.prune(store, everything=True)
    assert checkpoints(store) == {} and malariacube.verify(store) == []


def test_prune_makes_room_on_the_full_disk_that_has_just_stopped_a_run(store):
    with filling_disk() as fill_disk:
        with pytest.raises(malariacube.RunError, match="no room left"):
            run_watched(store.parent / "run.toml", {"seed": 3}, once("rake", fill_disk))
        pruned = malariacube.prune(store)
    assert pruned.checkpoints > 0 and pruned.live_runs == []
    assert run_watched(store.parent / "run.toml", {"seed": 3}).manifest.stages["replicate"].computed == 0


def test_a_prune_with_no_room_to_sign_stops_for_a_run_that_begins(store, monkeypatch):
    remove = Folder.remove

    def remove_and_begin_a_run(folder, name):
        remove(folder, name)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        journal.Journal(Folder(str(store))).sign()

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(Folder, "remove", remove_and_begin_a_run)
    with filling_disk() as fill_disk:
        fill_disk()
        pruned = malariacube.prune(store, everything=True)
    assert pruned.checkpoints == len(pruned.live_runs) == 1


@pytest.mark.parametrize(("damaged", "pointed_at"), [(0, 2), (2, 1)])
def test_a_damaged_release_stops_no_other_from_being_copied(store, releases, backup, damaged, pointed_at):
    expected = contents(store / "releases")
    report = expected.pop(f"{releases[damaged].name}/report.html") + b"x"
    (releases[damaged] / "report.html").write_bytes(report)
    said, failure = command("copy-releases", store, backup)
    assert contents(backup / "releases") == expected
    assert said.count("copied") == 2 and f"{releases[damaged].name} is not whole: report.html is missing" in failure
    assert list(contents(backup / "damaged").values()) == [report]
    assert latest(backup) == releases[pointed_at].name


def test_a_file_on_a_bad_sector_is_damage_like_any_other(store, releases, backup, monkeypatch):
    read = Folder.read

    def read_badly(folder, name, *span):
        if folder.path(name) == (releases[0] / "report.html").as_posix():
            raise OSError(errno.EIO, "Input/output error")
        return read(folder, name, *span)

    monkeypatch.setattr(Folder, "read", read_badly)
    assert "report.html is missing or damaged" in command("copy-releases", store, backup)[1]
    assert latest(backup) == releases[2].name


def test_a_stand_in_for_the_latest_is_never_a_release_that_was_rolled_back(store, releases, backup):
    malariacube.set_latest(store, releases[1].name)
    reverse(releases[1] / "report.html")
    assert command("copy-releases", store, backup)[1]
    assert latest(backup) == releases[0].name


@pytest.mark.parametrize("harm", ["manifest cut short", "copied folder", "damaged latest.json"])
def test_what_cannot_be_read_is_named_and_blocks_neither_the_list_nor_the_copy(store, releases, backup, harm):
    if harm == "copied folder":
        culprit = shutil.copytree(releases[0], f"{releases[0]} - Copy")
    else:
        culprit = store / "latest.json" if "latest" in harm else releases[0] / "manifest.json"
        os.truncate(culprit, 10)
    name = releases[0].name if "manifest" in harm else Path(culprit).name

    listing, _ = command("releases", store)
    assert f"? {name} " in listing and listing.count(" MB ") == 3 - ("manifest" in harm)
    assert f"{name} " in command("copy-releases", store, backup)[1]
    assert [contents(twin(release, backup)) for release in releases] == list(map(contents, releases))
    assert latest(backup) == releases[2].name


def test_python_lists_the_readable_releases_and_warns_of_the_others(store, releases):
    os.truncate(releases[0] / "manifest.json", 10)
    with pytest.warns(UserWarning, match=f"{releases[0].name} has a damaged manifest"):
        assert [release.id for release in malariacube.list_releases(store)] == [path.name for path in releases[1:]]


def test_a_renamed_release_is_copied_under_its_id(store, releases, backup):
    files = contents(releases[0])
    releases[0].rename(store / "releases/first map")
    assert "first map is not named for the release" in command("copy-releases", store, backup)[1]
    assert contents(twin(releases[0], backup)) == files


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"seed": 2', b'"seed": 7'),
        (b'"format_version": 3', b'"format_version": 2'),
        (b'"format_version": 3', b'"format_version": 7'),
        (b'"seal"', b'"seam"'),
    ],
)
def test_an_altered_manifest_fails_verify_and_never_replaces_a_good_one(store, releases, backup, old, new):
    malariacube.copy_releases(store, backup)
    files = contents(releases[2])
    edit(releases[2] / "manifest.json", old, new)
    assert malariacube.verify(store) == ["manifest.json has been altered"]
    assert "manifest.json: is damaged" in command("verify", store)[1]

    assert "has a damaged manifest.json" in command("copy-releases", store, backup)[1]
    assert contents(twin(releases[2], backup)) == files and latest(backup) == releases[2].name
    assert malariacube.copy_releases(backup, store)[releases[2].name] == 1
    assert contents(releases[2]) == files


def test_of_two_unsealed_manifests_that_differ_neither_is_replaced(unsealed, backup):
    store = unsealed.parents[1]
    malariacube.copy_releases(store, backup)
    edit(unsealed / "manifest.json", b'"seed": 1', b'"seed": 7')
    before = contents(unsealed), contents(twin(unsealed, backup))
    failures = [command("copy-releases", *stores)[1] for stores in ((store, backup), (backup, store))]
    failures.append(command("repair", store, "--from", backup)[1])
    assert (contents(unsealed), contents(twin(unsealed, backup))) == before
    assert all("neither was replaced" in failure for failure in failures)


def test_an_unsealed_manifest_that_its_own_files_belie_is_replaced(unsealed, backup):
    store = unsealed.parents[1]
    malariacube.copy_releases(store, backup)
    files = contents(unsealed)
    checksum = malariacube.open_release(store).manifest.checksums["units.csv"].sha256.encode()
    edit(unsealed / "manifest.json", checksum, checksum[::-1])
    command("copy-releases", store, backup)
    malariacube.copy_releases(backup, store)
    assert contents(unsealed) == contents(twin(unsealed, backup)) == files


def test_one_bad_byte_in_a_shared_file_is_found_in_every_release_and_repaired_from_a_rerun(store, releases):
    shard = (releases[0] / SHARD).read_bytes()
    for path in store.rglob("*"):  # as a large file is shared
        if path.is_file() and path != releases[0] / SHARD and path.read_bytes() == shard:
            path.unlink()
            path.hardlink_to(releases[0] / SHARD)
    reverse(releases[0] / SHARD)
    said, failure = command("verify", store, "--all")
    assert said == f"Release {releases[2].name} is sound.\n"
    assert failure.splitlines()[1:] == [f"{release.name}: {SHARD} has been altered" for release in releases[:2]]
    assert "no sound copy was found" in command("repair", store)[1]

    run_watched(store.parent / "run.toml", {"seed": 1})
    assert command("repair", store)[0].count("repaired 1 files") == 2
    assert [(release / SHARD).read_bytes() for release in releases[:2]] == [shard, shard]


@pytest.mark.parametrize("source", ["mail/attachment.bin", "mail"])
def test_a_release_is_repaired_from_a_file_of_any_name(store, releases, tmp_path, source):
    files = contents(releases[0])
    (tmp_path / "mail").mkdir()
    (releases[0] / "report.html").rename(tmp_path / "mail/attachment.bin")
    assert malariacube.repair(store, releases[0].name, sources=tmp_path / source) == {releases[0].name: 1}
    assert contents(releases[0]) == files


def test_two_files_that_have_changed_places_are_both_repaired(store, releases):
    files = contents(releases[0])
    (releases[0] / "report.html").write_bytes(files["stac.json"])
    (releases[0] / "stac.json").write_bytes(files["report.html"])
    assert malariacube.repair(store)[releases[0].name] == 2
    assert contents(releases[0]) == files


def test_repair_brings_back_a_manifest_or_a_whole_release_and_leaves_the_latest_alone(store, releases, backup):
    malariacube.copy_releases(store, backup)
    files = contents(store / "releases")
    (backup / "latest.json").write_text(json.dumps({"release": releases[0].name}))
    (releases[0] / "manifest.json").unlink()
    shutil.rmtree(releases[1])
    malariacube.repair(store, sources=[twin(releases[0], backup)])
    malariacube.repair(store, releases[1].name, sources=[backup])
    assert contents(store / "releases") == files and latest(store) == releases[2].name


@pytest.mark.parametrize("name", ["units.csv", "report.html"])
def test_no_output_is_written_over_a_published_file(store, releases, name):
    files = contents(releases[0])
    with pytest.raises(malariacube.InputError, match="is a file of a published release"):
        if name == "units.csv":
            malariacube.export(store, releases[0] / name)
        else:
            command("compare", store, "--out", releases[0] / name)
    assert contents(releases[0]) == files


def test_repair_refuses_a_release_or_a_source_that_does_not_exist(store, backup):
    with pytest.raises(malariacube.InputError, match="holds no release"):
        malariacube.repair(store, "20200101T000000000Z-000000")
    with pytest.raises(malariacube.InputError, match="backup: does not exist"):
        malariacube.repair(store, sources=backup)
