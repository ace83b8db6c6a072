import hashlib
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

import malariacube
from malariacube import InputError, RunError
from support.sources import settings_naming

DEATHS = "who://MOZ/deaths"
PEOPLE = "worldpop://MOZ/population"
SURVEYS = "map://MOZ/surveys"


def revise_deaths(publishers):
    publishers["who"].meddle = lambda _, answer: replace(answer, body=answer.body.replace(b"17875", b"17999"))


def test_the_lock_records_the_files_as_they_came(publishers, tmp_path):
    sent = []
    publishers["who"].meddle = lambda _, answer: sent.append(hashlib.sha256(answer.body).hexdigest())
    malariacube.fetch(settings_naming(tmp_path, DEATHS))
    [record] = tomllib.loads((tmp_path / "sources.lock").read_text())["sources"]
    assert record["address"] == publishers["who"].url
    assert (record["version"], record["licence"]) == ("MALARIA_EST_DEATHS of 2024-12-11", "CC BY-NC-SA 3.0 IGO")
    assert [file["sha256"] for file in record["files"]] == sent
    for file in record["files"]:
        kept = tmp_path / ".downloads/files" / file["sha256"][:16] / file["name"]
        assert hashlib.sha256(kept.read_bytes()).hexdigest() == file["sha256"]


def test_a_rerun_and_a_second_project_ask_nothing(publishers, tmp_path, monkeypatch):
    config = settings_naming(tmp_path / "first", DEATHS, PEOPLE, SURVEYS)
    first = malariacube.fetch(config)
    lock = (config.parent / "sources.lock").read_bytes()
    publishers.reset()
    assert malariacube.fetch(settings_naming(tmp_path / "second", DEATHS, PEOPLE, SURVEYS)).paths == first.paths
    for name in ("WHO", "WORLDPOP", "MAP"):
        monkeypatch.setenv(f"MALARIACUBE_{name}_URL", "http://127.0.0.1:9")
    assert malariacube.fetch(config).paths == first.paths
    assert publishers.requests == []
    assert (config.parent / "sources.lock").read_bytes() == lock


def test_a_refresh_says_what_changed_and_leaves_other_projects_as_locked(publishers, tmp_path):
    config, other = (settings_naming(tmp_path / name, DEATHS, PEOPLE, SURVEYS) for name in ("first", "second"))
    before = malariacube.fetch(config)
    malariacube.fetch(other)
    assert malariacube.fetch(config, refresh=True).changes == []

    revise_deaths(publishers)
    statuses = []
    publishers["worldpop"].meddle = lambda _, answer: statuses.append(answer.status)
    assert malariacube.fetch(config).paths == before.paths
    after = malariacube.fetch(config, refresh=True)
    [change] = after.changes
    assert change.startswith(f"{DEATHS} has changed") and "MALARIA_EST_DEATHS.json" in change
    assert "17999" in Path(after.paths[DEATHS]).read_text()
    assert statuses == [200, 304, 304], "rasters that are the same are not sent again"
    assert malariacube.fetch(config).paths == after.paths
    assert malariacube.fetch(other).paths == before.paths


def test_another_machine_gets_the_locked_data_or_is_told(publishers, tmp_path):
    config = settings_naming(tmp_path, DEATHS, SURVEYS)
    before = malariacube.fetch(config)
    shutil.rmtree(tmp_path / ".downloads")
    assert malariacube.fetch(config).paths == before.paths, "though each answer of surveys has a time stamp"

    shutil.rmtree(tmp_path / ".downloads")
    revise_deaths(publishers)
    for _ in range(2):
        with pytest.raises(RunError, match="has changed MALARIA_EST_DEATHS.json since it was locked.*--refresh"):
            malariacube.fetch(config)


def test_a_damaged_cache_is_mended(publishers, tmp_path):
    config = settings_naming(tmp_path, DEATHS, PEOPLE)
    paths = [Path(path.format(year=2018)) for path in malariacube.fetch(config).paths.values()]
    contents = [path.read_bytes() for path in paths]
    for path in paths:
        path.write_bytes(b"damaged")
    malariacube.fetch(config)
    assert [path.read_bytes() for path in paths] == contents


def test_more_years_fetch_only_what_is_new(publishers, tmp_path):
    config = settings_naming(tmp_path, PEOPLE)
    malariacube.fetch(config)
    publishers.reset()
    malariacube.fetch(config, overrides={"years": [2018, 2020]})
    malariacube.fetch(config)
    assert [request.path.split("/")[4] for request in publishers.requests] == ["2020"]


def test_a_damaged_lock_is_refused(publishers, tmp_path):
    config = settings_naming(tmp_path, DEATHS)
    malariacube.fetch(config)
    lock = tmp_path / "sources.lock"
    lock.write_text(lock.read_text().replace('name = "', 'name = "../'))
    with pytest.raises(InputError, match="sources.lock: is damaged"):
        malariacube.fetch(config)


def test_an_address_is_a_setting_that_the_environment_overrides(publishers, tmp_path, monkeypatch):
    mirror = publishers["who"].url
    malariacube.fetch(settings_naming(tmp_path / "first", DEATHS, sources={"who": "http://127.0.0.1:9"}))
    monkeypatch.delenv("MALARIACUBE_WHO_URL")
    [record] = malariacube.fetch(settings_naming(tmp_path / "second", DEATHS, sources={"who": mirror})).records
    assert record.address == mirror
