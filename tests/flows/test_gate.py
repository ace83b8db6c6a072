"""The gate before `latest.json`, and the commands for promoting, backing up and restoring."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.schemas.gate import GateSettings
from malariacube.store.folder import Folder
from malariacube.store.gate import objections
from malariacube.store.latest import read_latest
from support.faults import run_watched
from support.project import Project


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("gate"), years=(2019, 2020))
    project.settings |= {"gate": {}, "validation": {"folds": 2}}
    return project, run_watched(project.write())


@pytest.fixture
def store(published, tmp_path):
    return Folder(str(shutil.copytree(published[0].folder / "out", tmp_path / "out")))


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_wild_release_is_kept_but_is_the_latest_only_once_promoted(published, store, tmp_path):
    good, project = published[1], Project(tmp_path, years=(2019, 2020))
    in_a = project.cases["unit_id"].str.startswith("A") & (project.cases["year"] == 2019)
    project.cases.loc[in_a, "cases"] *= 2
    total = project.cases[in_a]["cases"].max()
    project.settings["gate"] = {"max_revision": 0.5}
    reason = f"pf cases in A in 2019 was revised from {total / 2:,.0f} to {total:,.0f}"
    with pytest.raises(malariacube.HeldError, match=f"(?s){reason}.*allows 50%.*malariacube promote") as caught:
        run_watched(project.write())

    held = pickle.loads(pickle.dumps(caught.value)).release
    malariacube.prune(store.url)
    assert read_latest(store) == good.id and malariacube.verify(store.url, held.id) == []
    assert reason in Path(held.report).read_text(encoding="utf-8")
    assert [line[0] for line in command("releases", store.url).splitlines()] == ["*", "!"]

    assert reason in command("promote", store.url, held.id)
    assert read_latest(store) == held.id
    with pytest.raises(malariacube.InputError, match="is older than the latest"):
        malariacube.promote(store.url, good.id)

    malariacube.set_latest(store.url, good.id)
    ungated = run_watched(project.write(), {"gate.enabled": False})
    assert read_latest(store) == ungated.id and ungated.manifest.stages["fit"].computed == 0


def scaled(units, factor, query):
    return units.assign(value=units["value"].mask(units.eval(query), units["value"] * factor))


def with_2021(units, factor):
    return pd.concat([units, scaled(units.query("year == 2020"), factor, "metric == 'cases'").assign(year=2021)])


@pytest.mark.parametrize(
    ("change", "limits", "expected"),
    [
        (lambda units: scaled(units, 1.24, "metric == 'cases'"), {}, None),
        (lambda units: scaled(units, 0.74, "metric == 'cases' and unit_id == 'B'"), {}, "pf cases in B in 2019"),
        (lambda units: scaled(units, 0.5, "metric == 'cases'"), {"min_change": 1e9}, None),
        (lambda units: scaled(units, 10, "metric == 'population'"), {}, "people in A in 2020 was revised"),
        (lambda units: units.query("unit_id != 'A4'"), {}, "Units A4 have vanished"),
        (lambda units: units.query("unit_id != 'A4'"), {"max_vanished_units": 1}, None),
        (lambda units: units.query("year != 2019"), {}, "lacks the year 2019"),
        (lambda units: with_2021(units, 2.9), {}, None),
        (lambda units: with_2021(units, 0.3), {}, "in 2021 has moved since 2020"),
        (lambda units: units, {"min_skill": 0.999}, "Held-out pf counts have a CRPS of"),
    ],
)
def test_each_limit_holds_back_what_exceeds_it_and_nothing_else(published, tmp_path, change, limits, expected):
    project, good = published
    candidate = malariacube.open_release(shutil.copytree(good.url, tmp_path / "candidate"))
    change(good.units).to_parquet(tmp_path / "candidate/units.parquet")
    reasons = objections(candidate, Folder(str(project.folder / "out")), GateSettings(**limits))
    assert expected in " ".join(reasons) if expected else reasons == []


def test_a_limit_on_skill_needs_validation(project):
    with pytest.raises(malariacube.InputError, match=r"needs a `\[validation\]` block"):
        malariacube.load_settings(project.write(), {"gate.min_skill": 0.1})


def test_a_backup_mends_a_damaged_store_and_never_takes_in_damage(published, store, tmp_path):
    good, backup = published[1], tmp_path / "backup"
    assert f"copied {len(good.manifest.checksums) + 1} files" in command("copy-releases", store.url, backup)
    store.write(f"releases/{good.id}/units.parquet", b"damaged")
    store.write("latest.json", b"{")
    assert malariacube.copy_releases(backup, store.url) == {good.id: 1}
    assert malariacube.verify(store.url) == []

    store.write(f"releases/{good.id}/units.parquet", b"damaged")
    assert "cannot be read" in objections(good, store, GateSettings())[0]
    with pytest.raises(malariacube.RunError, match="units.parquet is missing or damaged"):
        malariacube.copy_releases(store.url, tmp_path / "second")
    assert read_latest(Folder(str(tmp_path / "second"))) is None
