"""What a release promises, on small synthetic projects."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import malariacube
from malariacube.models import random
from malariacube.models.conversion import PF_MAX_INCIDENCE, PF_MAX_PREVALENCE, pf_incidence, pv_prevalence
from malariacube.models.maps.counts import Counts
from malariacube.schemas.model import PrevalenceCurve
from malariacube.store.model import stored_regions
from support import metric, run_inline
from support.project import Project


def set_cases(project, unit, cases, years=None):
    rows = (project.cases["unit_id"] == unit) & project.cases["year"].isin(years or project.cases["year"])
    project.cases.loc[rows, "cases"] = cases


def district(cube, position):
    """The pixels of one of country A's districts."""
    down, across = divmod(position, 3)
    return cube.isel(lat=slice(8 * down, 8 * down + 8), lon=slice(8 * across, 8 * across + 8))


@pytest.fixture(scope="module", params=["calibrated", "published"])
def made(request, tmp_path_factory):
    """Districts report in 2010 and 2014, and countries in every year. District A4 has no boundary."""
    project = Project(tmp_path_factory.mktemp("project"), years=(2009, 2014), species=("pf", "pv"))
    cases = project.cases
    project.cases = cases[cases["unit_id"].isin(["A", "B"]) | cases["year"].isin([2010, 2014])].query("unit_id != 'A4'")
    project.units = project.units.query("id != 'A4'")
    set_cases(project, "A", 60_000, [2012])
    set_cases(project, "B", 900, [2012])
    project.settings |= {"preset": request.param, "replicates": 40, "exceedance": {"incidence": [0.03]}}
    project.settings["model"]["relapse_zone"] = "Melanesia"
    return project, run_inline(project.write())


def test_the_cube_opens_with_plain_xarray(made):
    cube = xr.open_zarr(f"{made[1].url}/cube.zarr")
    assert dict(cube["pf_incidence"].sizes) == {"year": 6, "lat": 24, "lon": 48}
    assert cube["year"].dtype.kind == "i"
    assert cube["pv_prevalence_sd"].dtype == np.float32
    assert cube["pf_incidence"].rio.crs.to_epsg() == 4326
    np.testing.assert_allclose(cube.rio.bounds(), (10, 0, 12, 1), atol=1e-9)


def test_the_totals_are_met_in_the_table_and_in_the_cube(made):
    project, release = made
    totals = project.cases.query("unit_id in ['A', 'B']").set_index(["unit_id", "year", "species"])["cases"]
    found = metric(release, "cases").set_index(["year", "species"], append=True)["value"]
    np.testing.assert_allclose(found[totals.index], totals, rtol=1e-5)
    for species in ("pf", "pv"):
        in_cube = (release.cube[f"{species}_incidence"].astype(float) * release.cube["population"]).sum(["lat", "lon"])
        np.testing.assert_allclose(in_cube, totals.xs(species, level="species").groupby("year").sum(), rtol=1e-5)


def test_children_and_the_remainder_add_up_to_their_parent(made):
    project, release = made
    cases, remainder = (
        metric(release, name, year=2012, species="pf")["value"] for name in ("cases", "cases_remainder")
    )
    assert cases.filter(regex=r"A\d").sum() + remainder["A"] == pytest.approx(cases["A"], rel=1e-9)
    people = project.rasters["population"][8:16, 8:16].sum()
    assert release.manifest.counts["people_in_remainders"] == pytest.approx(people, rel=1e-6)


def test_each_rebuilt_replicate_meets_its_own_draw_of_the_totals(made):
    project, release = made
    [stored] = stored_regions(release)
    region, totals = stored.region, release.table("totals")
    roots = np.flatnonzero(region.tree.parent < 0)
    for species, ensemble in stored.ensembles.items():
        for rates in ensemble.rebuild(region.pieces(), range(2009, 2015)):
            land_cases = [
                np.bincount(rates.pieces.owner, row * rates.at_risk.astype(float), len(region.tree))
                for row in rates.incidence
            ]
            cases = totals[(totals["species"] == species) & (totals["year"] == rates.year)]["cases"].to_numpy()
            counts = Counts(roots, cases, *np.full((2, 2), np.nan), np.ones(2, bool), np.empty((2, 0)))
            draws = counts.draw(random.key(1, "total", species, rates.year), np.arange(41), region.units["key"])
            np.testing.assert_allclose(region.tree.total(np.transpose(land_cases))[roots].T, draws, rtol=1e-5)


def test_bounds_and_exceedance_come_from_the_replicates_that_the_release_rebuilds(made):
    release = made[1]
    [stored] = stored_regions(release)
    pieces, cube = stored.region.pieces(), release.cube.sel(year=2012)
    [rates] = stored.ensembles["pv"].rebuild(pieces, [2012])
    pixels = pieces.row - stored.region.grid.top, pieces.column - stored.region.grid.left
    upper = np.maximum(np.quantile(rates.incidence[1:], 0.975, axis=0, method="weibull"), rates.incidence[0])
    np.testing.assert_allclose(cube["pv_incidence_upper"].to_numpy()[pixels], upper, rtol=1e-5)
    np.testing.assert_allclose(
        cube["pv_incidence_above_0p03"].to_numpy()[pixels], (rates.incidence[1:] > 0.03).mean(0), atol=1e-6
    )
    first = pieces.owner == 1
    by_member = np.average(rates.incidence[1:, first], axis=1, weights=rates.at_risk[first])
    assert metric(release, "incidence_above_0p03", year=2012, species="pv")["value"]["A0"] == (by_member > 0.03).mean()


def test_prevalence_is_converted_pixel_by_pixel_and_then_averaged(made):
    release = made[1]
    cube = release.cube.sel(year=2011)
    incidence, prevalence = cube["pf_incidence"], cube["pf_prevalence"]
    if release.manifest.settings["preset"] == "published":
        np.testing.assert_allclose(pf_incidence(prevalence), incidence, rtol=1e-5)
    else:
        curve = PrevalenceCurve()
        odds = (curve.linear * incidence + curve.quadratic * incidence**2) * np.exp(curve.trend * (2011 - 2016.5))
        np.testing.assert_allclose(prevalence, odds / (1 + odds), rtol=1e-5)
    np.testing.assert_allclose(
        pv_prevalence(cube["pv_incidence"], 1.205450, -9.981608), cube["pv_prevalence"], rtol=1e-5
    )
    third = district(cube, 2)
    mean = third["pv_prevalence"].weighted(third["population"]).mean()
    assert metric(release, "prevalence", year=2011, species="pv")["value"]["A2"] == pytest.approx(float(mean), rel=1e-5)


def test_one_fit_serves_all_years_or_else_the_nearest_to_the_papers_are_fitted(made):
    release = made[1]
    expected = [2014] if release.manifest.settings["preset"] == "calibrated" else [2009, 2014]
    assert sorted({fit.year for fit in release.manifest.fits}) == expected


def test_the_map_agrees_with_what_districts_reported(project):
    set_cases(project, "B4", 5000)
    set_cases(project, "B", project.cases[project.cases["unit_id"].str.match(r"B\d")]["cases"].sum())
    found = metric(run_inline(project.write()), "cases")["value"]
    np.testing.assert_allclose(found[project.cases["unit_id"]], project.cases["cases"], rtol=0.02)


def test_years_without_totals_are_interpolated_between_separate_fits_and_flagged(tmp_path):
    project = Project(tmp_path, years=(2010, 2014))
    project.cases = project.cases.query("year in [2010, 2013]").assign(cases=lambda t: t["cases"] * (t["year"] - 2009))
    release = run_inline(project.write(), {"model.over_years": "separately"})
    maps = release.cube["pf_incidence"].to_numpy()
    np.testing.assert_allclose(maps[2] - maps[1], (maps[4] - maps[1]) / 2, rtol=1e-3)
    np.testing.assert_allclose(maps[4], maps[3], rtol=0.02)
    cases = metric(release, "cases").loc["A"]
    assert cases["flag"].tolist() == ["", "unraked", "unraked", "", "unraked"]
    np.testing.assert_allclose(metric(release, "cases_unraked")["value"]["A"], cases["value"] * [0, 1, 1, 0, 1])


def test_rates_are_zero_outside_the_limits_and_on_masked_land(tmp_path):
    project = Project(tmp_path, years=(2010, 2013))
    project.rasters["limits"] = np.ones((24, 48))
    project.rasters["limits"][:4, :8] = 0
    project.settings["limits"] = {"pf": "limits.tif"}
    set_cases(project, "A1", 0, [2011, 2012, 2013])
    set_cases(project, "A2", 0, [2012, 2013])
    release = run_inline(project.write())
    upper = release.cube["pf_incidence_upper"]
    assert (district(upper, 0) == 0).sum("lon").to_numpy().tolist() == [[8] * 4 + [0] * 4] * 4
    assert (district(upper, 1) == 0).all(["lat", "lon"]).to_numpy().tolist() == [False, True, True, True]
    assert (district(upper, 2) > 0).all()
    at_risk, cases, api = (metric(release, name, year=2013)["value"] for name in ("population_at_risk", "cases", "api"))
    assert at_risk["A0"] == pytest.approx(project.rasters["population"][4:8, :8].sum(), rel=1e-6)
    assert api["A0"] == pytest.approx(1000 * cases["A0"] / at_risk["A0"])


def test_a_finer_level_can_be_raked_to_in_one_country(project):
    set_cases(project, "A", 50_000)
    set_cases(project, "B", 50_000)
    project.settings["raking"] = {"levels": {"A": 1}}
    cases = metric(run_inline(project.write()), "cases")["value"]
    districts = project.cases[project.cases["unit_id"].str.match(r"A\d")]
    np.testing.assert_allclose(cases[districts["unit_id"]], districts["cases"], rtol=1e-5)
    assert cases["B"] == pytest.approx(50_000, rel=1e-5)


def test_a_total_above_the_ceiling_is_kept_and_flagged_or_else_refused(project):
    total = 1.5 * PF_MAX_INCIDENCE * project.rasters["population"][:, :24].sum()
    set_cases(project, "A", total)
    release = run_inline(project.write(), {"model.link": "bounded"})
    found = metric(release, "cases").loc["A"]
    assert (found["value"], found["flag"]) == (pytest.approx(total, rel=1e-5), "above_ceiling")
    assert release.cube["pf_prevalence_upper"].max() == pytest.approx(PF_MAX_PREVALENCE)
    assert any("A in 2020" in warning for warning in release.manifest.warnings)
    with pytest.raises(malariacube.InputError, match=r"unit A .*above the ceiling"):
        run_inline(project.write(), {"preset": "published"})


def test_the_vivax_ceiling_of_separate_fits_is_twice_the_highest_rate_unless_set(tmp_path):
    project = Project(tmp_path, species=("pv",))
    project.settings["model"]["link"] = "bounded"
    for setting in (None, 0.375):
        release = run_inline(project.write(), {"model.pv_max_incidence": setting, "model.over_years": "separately"})
        rates = project.cases.set_index("unit_id")["cases"] / metric(release, "population")["value"]
        assert next(stored_regions(release)).ensembles["pv"].link.ceiling == pytest.approx(setting or 2 * rates.max())


@pytest.mark.parametrize("preset", ["calibrated", "published"])
def test_a_region_with_only_zeros_or_one_count_is_mapped(tmp_path, preset):
    project = Project(tmp_path, species=("pf", "pv"))
    project.cases = project.cases.query("unit_id == 'A' or unit_id.str.startswith('B')")
    project.cases.loc[project.cases["unit_id"] != "A", "cases"] = 0
    project.settings |= {"preset": preset, "regions": {"west": {"units": ["A"]}, "east": {"units": ["B"]}}}
    cases = metric(run_inline(project.write()), "cases", species="pv")["value"]
    assert cases["B"] == 0
    assert cases["A"] == pytest.approx(project.cases["cases"].max(), rel=1e-5)


def test_a_fit_that_did_not_converge_is_not_published_silently(project):
    with pytest.raises(malariacube.RunError, match="did not converge: the fit of 2020 in region all, pf"):
        run_inline(project.write(), {"preset": "published", "model.max_iterations": 1})
    assert not (project.folder / "out/latest.json").exists()
    release = run_inline(
        project.write(), {"preset": "published", "model.max_iterations": 1, "model.allow_unconverged": True}
    )
    assert any("did not converge" in warning for warning in release.manifest.warnings)


def test_batches_do_not_change_the_release_but_the_seed_does(tmp_path, monkeypatch):
    project = Project(tmp_path, years=(2019, 2020))
    first = run_inline(project.write())
    other_seed = run_inline(project.write(), {"seed": 2})
    monkeypatch.setattr("malariacube.planning.plan._MOST_MEMBERS", 3)
    monkeypatch.setattr("malariacube.tasks.publish.consolidate._MEMBERS_IN_A_JOB", 1)
    monkeypatch.setattr("malariacube.planning.joint_plan.JointPlan.drawing_jobs", 2)
    batched = run_inline(project.write())
    assert batched.manifest.stages["replicate"].computed == 2
    xr.testing.assert_equal(batched.cube.load(), first.cube.load())
    pd.testing.assert_frame_equal(batched.units, first.units, check_exact=True)
    xr.testing.assert_equal(other_seed.cube["pf_incidence"], first.cube["pf_incidence"])
    assert not other_seed.cube["pf_incidence_upper"].equals(first.cube["pf_incidence_upper"])
