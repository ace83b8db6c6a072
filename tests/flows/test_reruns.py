"""Only what changed is recomputed, and a dry run says beforehand just what that is."""

import shutil
from collections import Counter

import pytest

import malariacube
from malariacube.api import release as api
from malariacube.flows.start import to_newest_year, to_published_year
from malariacube.schemas.cube import SHARD
from support.faults import assert_same, checkpoints, run_watched, two_regions


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    run_watched(two_regions(folder).write())
    return folder


@pytest.fixture
def project(first, tmp_path):
    """The project again, in another folder, with the first run's store."""
    shutil.copytree(first / "out", tmp_path / "out")
    return two_regions(tmp_path)


def correct(project, unit, year, species="pf"):
    cases = project.cases
    cases.loc[(cases["unit_id"] == unit) & (cases["year"] == year) & (cases["species"] == species), "cases"] += 300


def foretold_and_run(config, overrides=None):
    """The forecast must name as many jobs of each stage as the run then computes, and write nothing."""
    before = sorted((config.parent / "out").rglob("*"))
    forecast = api.dry_run(config, overrides=overrides)
    assert sorted((config.parent / "out").rglob("*")) == before
    release = run_watched(config, overrides)
    computed = {name: stage.computed for name, stage in release.manifest.stages.items() if stage.computed}
    if forecast.stale:  # the checks and the report follow the release's own files, which a forecast does not have
        computed = {name: count for name, count in computed.items() if name not in ("verify", "report")}
    assert Counter(stale.stage for stale in forecast.stale) == computed
    return forecast, release


def reasons(forecast, stage):
    return {stale.label: stale.reason for stale in forecast.stale if stale.stage == stage}


def test_an_unchanged_run_computes_nothing_even_after_its_folder_has_moved(project):
    forecast, _ = foretold_and_run(project.write())
    assert forecast.complete and forecast.stale == []


def test_a_corrected_count_refits_only_its_region_and_species(project):
    correct(project, "A4", 2020)
    config = project.write()
    api.dry_run(config, regions=["west"], years=[2020], species=["pf"])
    forecast, release = foretold_and_run(config)
    assert reasons(forecast, "fit") == {"region west, pf": "changed: counts of 2020"}
    assert reasons(forecast, "assemble") == {"region west, pf": "an earlier stage changed"}
    assert list(reasons(forecast, "render")) == ["shard (0, 0), pf"]
    assert_same(run_watched(config, {"store": "fresh"}), release.cube, release.units)


def test_a_raster_edited_in_place_is_noticed(project):
    config = project.write()
    run_watched(config)
    project.rasters["rain"][3, 3] += 1
    forecast, _ = foretold_and_run(project.write())
    raster = str(project.folder / "rain.tif")
    assert forecast.changes == [f"{raster} was changed"]
    assert reasons(forecast, "ingest") == {raster: "changed: the file's contents"}
    assert len(reasons(forecast, "fit")) == 4


@pytest.mark.parametrize(
    ("setting", "value", "first_stage", "reason"),
    [
        ("seed", 2, "replicate", "changed: seed"),
        ("model.drop_share", 0.2, "fit", "changed: drop_share"),
        ("exceedance.incidence", [0.05], "render", "changed: measures"),
    ],
)
def test_a_changed_setting_recomputes_all_that_it_affects(project, setting, value, first_stage, reason):
    config = project.write()
    forecast, release = foretold_and_run(config, {setting: value})
    assert (forecast.stale[0].stage, forecast.stale[0].reason) == (first_stage, reason)
    assert any(change.startswith(f"{setting} went from") for change in forecast.changes)
    assert_same(run_watched(config, {setting: value, "store": "fresh"}), release.cube, release.units)


@pytest.mark.parametrize(
    ("scope", "named"),
    [
        ({"regions": ["west"]}, "region east, pv"),
        ({"years": [2020]}, "region east, pv, 2019"),
        ({"species": ["pf"]}, "region east, pv"),
    ],
)
def test_a_rerun_of_a_part_names_the_other_stale_parts(project, scope, named):
    correct(project, "A4", 2020)
    correct(project, "B0", 2019, "pv")
    with pytest.raises(malariacube.InputError, match="is stale too") as refusal:
        api.dry_run(project.write(), **scope)
    assert named in [problem.where for problem in refusal.value.problems]
    assert not any("west" in problem.where for problem in refusal.value.problems)


def test_a_changed_total_is_stale_in_its_own_year_alone(project):
    project.cases = project.cases[(project.cases["year"] == 2020) | project.cases["unit_id"].isin(["A", "B"])]
    run_watched(project.write())
    correct(project, "A", 2019)
    api.dry_run(project.write(), years=[2019])
    with pytest.raises(malariacube.InputError, match="region west, pf, 2019: is stale too.*counts of 2019"):
        api.dry_run(project.write(), years=[2020])


def test_a_setting_of_the_maps_is_outside_every_scope(project):
    with pytest.raises(malariacube.InputError, match="every map: is stale too"):
        api.dry_run(project.write(), overrides={"exceedance.incidence": [0.05]}, regions=["west"])


def test_a_refused_rerun_computes_nothing(project):
    correct(project, "B0", 2019)
    config, before = project.write(), checkpoints(project.folder / "out")
    with pytest.raises(malariacube.InputError, match="region east, pf: is stale too"):
        malariacube.run(config, regions=["west"], overrides={"cluster.workers": 1})
    assert checkpoints(project.folder / "out") == before


def test_unknown_regions_and_years_are_refused(project):
    with pytest.raises(malariacube.InputError, match="(?s)region north.*east, west.*year 2031.*2019, 2020"):
        api.dry_run(project.write(), regions=["north"], years=[2031])


def test_a_dry_run_on_an_empty_store_stops_at_the_first_fit_and_creates_nothing(project):
    forecast = api.dry_run(project.write(), overrides={"store": "empty"})
    assert list(forecast.jobs)[-1] == "fit" and not forecast.complete
    assert len(forecast.stale) == forecast.jobs.total()
    assert not (project.folder / "empty").exists()


def test_the_newest_year_is_the_last_with_a_count_and_a_rerun_keeps_it(project):
    project.cases.loc[len(project.cases)] = ["A", 2021, "pf", 9000.0]
    project.cases.loc[len(project.cases)] = ["A", 2022, "pf", None]
    config = project.write()
    settings = malariacube.load_settings(config)
    assert to_newest_year(settings).years == (2019, 2021)
    assert to_published_year(settings).years == (2019, 2020)
    assert to_published_year(malariacube.load_settings(config, {"years": [2019, 2019]})).years == (2019, 2020)


@pytest.mark.slow
def test_a_corrected_count_renders_only_its_regions_shard_even_with_deaths(tmp_path):
    """At this resolution, a shard's edge runs between the two countries."""
    project = two_regions(tmp_path, years=[2020, 2020], species=["pf"], replicates=3, ages={}, deaths={})
    project.settings["grid"] = {"resolution_arcmin": 60 / SHARD}
    corners = project.units[project.units["id"].isin(["A0", "A1", "B1", "B2"])].assign(level=0)
    project.units, project.cases = corners, project.cases[project.cases["unit_id"].isin(corners["id"])]
    project.settings["units"] = project.settings["units"][:1]
    project.settings["regions"] = {"west": {"units": ["A0", "A1"]}, "east": {"units": ["B1", "B2"]}}
    run_watched(project.write())
    correct(project, "A0", 2020)
    api.dry_run(project.write(), regions=["west"])
    rendered = run_watched(project.write()).manifest.stages["render"]
    assert (rendered.computed, rendered.reused) == (1, 1)
