import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import malariacube
from malariacube.api.demo import against_truth
from malariacube.demo.surveys import survey_the_east
from malariacube.demo.world import write_world
from malariacube.models.conversion import pf_incidence, pv_prevalence
from malariacube.schemas.model import RELAPSE_SLOPES
from malariacube.store.model import stored_regions
from support import metric, run_inline
from support.project import GRID, Project
from support.surveys import add_surveys, survey_rows, write_surveys


def surveys_only(folder, **options):
    project = Project(folder, **options)
    del project.settings["cases"]
    add_surveys(project)
    return project


def add_shares(project, *rows):
    pd.DataFrame(rows, columns=["unit_id", "year", "pv_share"]).to_csv(project.folder / "shares.csv", index=False)
    project.settings["surveys"]["pv_shares"] = "shares.csv"


def problems(project):
    with pytest.raises(malariacube.InputError) as error:
        malariacube.check(project.write())
    return str(error.value)


def test_the_demo_gives_one_cube_of_both_routes_that_follows_the_truth(tmp_path):
    release = run_inline(survey_the_east(write_world(tmp_path)), {"replicates": 40, "model.mesh_nodes": 100})
    route, people = release.cube["route"], release.cube["population"]
    assert (route == people.notnull() * (1 + (route["lon"] > -26))).where(people.notnull(), route.isnull()).all()
    for species in ("pf", "pv"):
        correlation, coverage = against_truth(release, tmp_path, species)
        assert correlation > 0.9 and coverage > 0.85


def test_a_pixel_on_the_border_of_two_routes_says_so(project):
    add_surveys(project)
    project.units.geometry = project.units.translate(GRID.step / 2)
    project.settings["regions"] = {"a": {"units": ["A"], "route": "cases"}, "b": {"units": ["B"], "route": "surveys"}}
    assert list(run_inline(project.write()).cube["route"][0, 5, 22:27]) == [1, 1, 3, 2, 2]


def test_surveys_alone_map_each_year_with_its_own_coverage(tmp_path):
    project = surveys_only(tmp_path, years=(2018, 2020))
    nets = np.random.default_rng(0).uniform(0, 0.5, (3, *GRID.shape)) + np.array([0, 0.2, 0.4])[:, None, None]
    project.rasters |= {f"nets_{2018 + step}": use for step, use in enumerate(nets)}
    truth = -1 + 0.8 * project.rasters["rain"] - 3 * nets
    rows = add_surveys(project, truth, 500)
    write_surveys(project, pd.concat([rows, survey_rows([10.5, 20.0], 0.5, [1990, 2020], 100, 90)]))
    project.settings["surveys"]["interventions"] = {"nets": "nets_{year}.tif"}
    release = run_inline(project.write(), {"replicates": 40})

    prevalence = release.cube["pf_prevalence"].to_numpy()
    assert np.abs(np.log(prevalence / expit(truth))).mean() < 0.1
    np.testing.assert_allclose(release.cube["pf_incidence"], pf_incidence(prevalence), rtol=0.03)
    cases = metric(release, "cases", level=0)
    assert ((cases["lower"] < cases["value"]) & (cases["value"] < cases["upper"]) & (cases["flag"] == "unraked")).all()
    warnings = "\n".join(release.manifest.warnings)
    assert "is read, and are left out: row 502." in warnings and "any unit, and are left out: row 503." in warnings
    assert release.manifest.fits[0].observations == 500


def scattered_surveys(folder):
    """A few surveys that disagree, so that every pixel's prevalence is very uncertain."""
    project = surveys_only(folder)
    rng = np.random.default_rng(1)
    positive = rng.binomial(100, expit(rng.normal(-0.7, 1.8, 30)))
    write_surveys(project, survey_rows(rng.uniform(10.1, 11.9, 30), rng.uniform(0.1, 0.9, 30), 2020, 100, positive))
    return project


def test_with_few_surveys_the_estimates_lie_in_the_middle_of_their_replicates(tmp_path):
    project = scattered_surveys(tmp_path)
    project.settings["classes"] = {}
    release = run_inline(project.write(), {"replicates": 300})
    for name in ("cases", "prevalence", "class_cases"):
        rows = metric(release, name, level=0)
        assert ((rows["value"] - rows["lower"]) / (rows["upper"] - rows["lower"])).between(0.35, 0.65).all()

    [stored] = stored_regions(release)
    [rates] = stored.ensembles["pf"].rebuild(stored.region.pieces(), [2020])
    for totals in (rates.incidence @ rates.at_risk, rates.prevalence @ rates.at_risk):
        assert totals[0] == pytest.approx(totals[1:].mean(), rel=0.05)
    assert rates.incidence[0] @ rates.at_risk == pytest.approx(metric(release, "cases", level=0)["value"].sum(), 1e-5)
    by_class = release.table("class_estimate").query("level == 0")["cases"]
    np.testing.assert_allclose(by_class, metric(release, "class_cases", level=0)["value"], rtol=1e-5)


@pytest.mark.parametrize("route", ["cases", "surveys"])
def test_the_first_members_alone_have_the_same_maps(tmp_path, route):
    project = Project(tmp_path, species=("pf", "pv"))
    add_surveys(project)
    if route == "surveys":
        add_shares(project, ("A", 2020, 0.2), ("B", 2020, 0.2))
    [stored] = stored_regions(run_inline(project.write(), {"route": route}))
    for ensemble in stored.ensembles.values():
        [every], [few] = (maps.rebuild(stored.region.pieces(), [2020]) for maps in (ensemble, ensemble.first(3)))
        np.testing.assert_array_equal(few.incidence, every.incidence[:3])
        np.testing.assert_array_equal(few.prevalence, every.prevalence[:3])


def test_the_published_preset_keeps_the_central_map_on_the_printed_curve(tmp_path):
    cube = run_inline(scattered_surveys(tmp_path).write(), {"preset": "published"}).cube
    np.testing.assert_allclose(cube["pf_incidence"], pf_incidence(cube["pf_prevalence"]), rtol=1e-5)


def test_only_the_surveyed_region_needs_the_interventions(project):
    add_surveys(project)
    project.rasters["nets"] = np.where(GRID.lon > 11, project.rasters["population"], np.nan)
    project.settings["surveys"]["interventions"] = {"nets": "nets.tif"}
    project.settings["regions"] = {"a": {"units": ["A"]}, "b": {"units": ["B"], "route": "surveys"}}
    assert any("9 counts below the raking totals are not fitted" in w for w in malariacube.check(project.write()))
    project.settings["regions"]["a"]["route"] = "surveys"
    assert "interventions.nets" in problems(project)


def test_vivax_is_a_ratio_of_falciparum_within_its_own_limits(tmp_path):
    project = surveys_only(tmp_path, years=(2018, 2020), species=("pf", "pv"))
    add_shares(project, ("A", 2018, 0.2), ("A", 2020, 0.4), ("B", 2000, 0.5), ("B8", 2000, 0.0))
    project.rasters["limits"] = np.ones(GRID.shape) * (GRID.lat < 0.9)[:, None]
    project.settings["limits"] = {"pv": "limits.tif"}
    cube = run_inline(project.write()).cube
    shares = np.where(GRID.lon < 11, np.array([0.2, 0.3, 0.4])[:, None, None], 0.5) * project.rasters["limits"]
    shares[:, 16:, 40:] = 0
    for end in ("", "_upper"):
        expected = cube[f"pf_incidence{end}"] * shares / (1 - shares)
        np.testing.assert_allclose(cube[f"pv_incidence{end}"], expected, rtol=1e-5)
    expected = pv_prevalence(cube["pv_incidence"], RELAPSE_SLOPES["pooled"], -9.981608)
    np.testing.assert_allclose(cube["pv_prevalence"], expected, rtol=1e-4)


def test_totals_rake_both_species_in_every_replicate(tmp_path):
    project = Project(tmp_path, species=("pf", "pv"))
    add_surveys(project)
    add_shares(project, ("B", 2020, 0.2))
    totals = [("A", "pf", 250_000.0), ("B", "pf", 20_000.0), ("A", "pv", 3000.0)]
    project.cases = pd.DataFrame(totals, columns=["unit_id", "species", "cases"]).assign(year=2020)
    project.cases = project.cases.assign(cases_lower=project.cases["cases"], cases_upper=project.cases["cases"])
    release = run_inline(project.write(), {"route": "surveys"})
    for unit, species, cases in [*totals, ("B", "pv", 5000.0)]:
        found = metric(release, "cases", species=species).loc[unit, ["lower", "value", "upper"]]
        np.testing.assert_allclose(found.astype(float), cases, rtol=1e-5)
    assert list(metric(release, "cases", species="pv")["flag"][["A", "B"]]) == ["", "unraked"]

    [stored] = stored_regions(release)
    [rates] = stored.ensembles["pv"].rebuild(stored.region.pieces(), [2020])
    np.testing.assert_allclose(rates.incidence @ rates.at_risk, 8000, rtol=1e-4)


def test_more_replicates_reuse_the_fit(tmp_path):
    config = surveys_only(tmp_path).write()
    first, second = run_inline(config), run_inline(config, {"replicates": 30})
    assert (second.manifest.stages["fit"].reused, second.manifest.stages["replicate"].computed) == (1, 1)
    np.testing.assert_array_equal(first.cube["pf_prevalence"], second.cube["pf_prevalence"])


@pytest.mark.slow
def test_nuts_gives_the_same_intervals(tmp_path):
    project = surveys_only(tmp_path)
    add_surveys(project, count=60)
    releases = [run_inline(project.write(), {"replicates": 400, "model.sampler": s}) for s in ("laplace", "nuts")]
    assert releases[1].manifest.fits[0].diagnostics["r_hat"] < 1.05
    np.testing.assert_allclose(*(metric(one, "cases", level=0)[["lower", "upper"]] for one in releases), rtol=0.05)


def test_check_names_swapped_coordinates(tmp_path):
    project = surveys_only(tmp_path)
    write_surveys(project, pd.concat([add_surveys(project), survey_rows([0.5], 10.5, 2020, 10, 1)]))
    assert "row 302: latitude 10.5 and longitude 0.5 lie in no unit, but would if swapped" in problems(project)


def test_surveys_just_off_the_coast_are_used(tmp_path):
    project = surveys_only(tmp_path)
    write_surveys(project, pd.concat([add_surveys(project), survey_rows([9.95, 9.8], 0.5, 2020, 10, 1)]))
    assert [w[-8:] for w in malariacube.check(project.write()) if "left out" in w] == ["row 303."]


@pytest.mark.parametrize("count", [0, 5])
def test_check_refuses_too_few_surveys(tmp_path, count):
    project = surveys_only(tmp_path)
    add_surveys(project, count=count)
    assert f"has {count} that can be used and needs 10" in problems(project)


def test_check_refuses_vivax_without_a_share_or_without_falciparum(tmp_path):
    project = surveys_only(tmp_path, species=("pf", "pv"))
    add_shares(project, ("A", 2020, 0.2))
    assert "units B: have no P. vivax share" in problems(project)
    project.settings["species"] = ["pv"]
    assert 'Add "pf" to `species`' in problems(project)


def test_check_refuses_vivax_cases_that_have_no_falciparum_to_follow(tmp_path):
    project = Project(tmp_path, species=("pf", "pv"))
    add_surveys(project)
    project.settings["route"] = "surveys"
    project.cases.loc[project.cases["unit_id"].str.startswith("A") & (project.cases["species"] == "pf"), "cases"] = 0
    assert "unit A (level 0): has P. vivax cases in 2020, but no P. falciparum" in problems(project)


def test_the_route_needs_surveys(project):
    project.settings["route"] = "surveys"
    assert "need a `[surveys]` block" in problems(project)
