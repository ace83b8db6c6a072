"""Maps where malaria is common: no ceiling, raking that multiplies, and prevalence that surveys teach."""

import numpy as np
import pandas as pd
import pytest

import malariacube
from malariacube import InputError
from malariacube.models.conversion import pf_prevalence
from malariacube.models.prevalence import surveyed
from malariacube.tasks.estimate import cartographic as cartographic_jobs
from support import metric, run_inline
from support.project import Project
from support.surveys import add_areas, add_surveys, write_surveys

DISTRICTS = [f"A{district}" for district in range(9)]


def district_people(project):
    return project.rasters["population"][:, :24].reshape(3, 8, 3, 8).sum(axis=(1, 3)).ravel()


def with_counts(project, counts, total):
    project.units = project.units[project.units["id"].str.startswith("A")]
    project.cases = pd.DataFrame(
        {"unit_id": [*DISTRICTS, "A"], "year": 2020, "species": "pf", "cases": [*counts, total]}
    )


def width(rows):
    return np.log(rows["upper"] / rows["lower"])


def test_districts_under_one_total_keep_their_ratios(project):
    counts = np.rint(district_people(project) * np.append(0, np.geomspace(0.01, 0.2, 8)))
    with_counts(project, counts, 3.2 * counts.sum())
    mapped = metric(run_inline(project.write()), "cases")["value"][DISTRICTS].to_numpy()
    np.testing.assert_allclose(mapped[1:] / counts[1:], 3.2, rtol=0.02)
    assert mapped[0] < 20


def test_a_pixel_is_as_uncertain_at_any_rate(project):
    counts = np.rint(district_people(project) * np.geomspace(0.05, 1.6, 9))
    with_counts(project, counts, counts.sum())
    release = run_inline(project.write(), {"replicates": 60})
    np.testing.assert_allclose(metric(release, "cases")["value"][DISTRICTS], counts, rtol=0.01)
    cube = release.cube.isel(year=0)
    widths = np.log(cube["pf_incidence_upper"] / cube["pf_incidence_lower"]).to_numpy()
    assert np.median(widths[16:, 16:]) == pytest.approx(np.median(widths[:8, :8]), rel=0.15)
    lowest, highest = metric(release, "prevalence").loc[["A0", "A8"]].itertuples()
    assert lowest.value < 0.05 and 0.62 < highest.value < highest.upper < 1
    assert not any("ceiling" in warning for warning in release.manifest.warnings)


def surveyed_twice(folder):
    """Both countries have the same cases in every year. A's surveys find 20% in 2014 and 8% in 2020."""
    project = Project(folder, years=(2014, 2020))
    project.cases = project.cases.query("unit_id in ['A', 'B']").assign(cases=200_000)
    rates = np.geomspace(0.6, 1.5, 9)
    add_areas(project, dict(zip(DISTRICTS, 0.2 * rates, strict=True)), year=2014)
    first = pd.read_csv(project.folder / "areas.csv")
    both = pd.concat([first, first.assign(year=2020, prevalence=0.08 * rates)])
    both.to_csv(project.folder / "areas.csv", index=False)
    return project


def test_published_prevalence_follows_each_survey_and_is_less_sure_without_one(tmp_path):
    release = run_inline(surveyed_twice(tmp_path).write(), {"replicates": 100})
    prevalence = metric(release, "prevalence").set_index("year", append=True)
    np.testing.assert_allclose(prevalence["value"]["A"][[2014, 2020]], [0.2, 0.08], rtol=0.12)
    np.testing.assert_allclose(metric(release, "cases", level=0)["value"], 200_000, rtol=1e-5)
    widths = width(prevalence)
    assert widths["A", 2014] < widths["A", 2017] < widths["B", 2017]
    assert widths["B", 2014] > 3 * widths["A", 2014]

    beside = release.table("surveys_mapped").set_index(["unit_id", "year"])
    np.testing.assert_allclose(beside["mapped"], prevalence["value"][beside.index], rtol=1e-4)
    assert "Surveys beside the map" in (tmp_path / release.url.removeprefix("file://") / "report.html").read_text()
    assert malariacube.verify(release.url) == []


def test_a_sample_of_a_large_country_teaches_what_all_its_land_does(tmp_path, monkeypatch):
    fine = {"grid.resolution_arcmin": 2.5 / 6}
    of_all = metric(run_inline(surveyed_twice(tmp_path).write(), fine), "prevalence", level=0)
    monkeypatch.setattr(surveyed, "_MOST_IN_A_ROUND", 5000)
    sampled_run = run_inline(tmp_path / "run.toml", fine | {"store": str(tmp_path / "sampled")})
    of_a_sample = metric(sampled_run, "prevalence", level=0)
    assert (of_a_sample["value"]["A"] != of_all["value"]["A"]).all()
    columns = ["value", "lower", "upper"]
    np.testing.assert_allclose(of_a_sample[columns], of_all[columns], rtol=0.02)


def test_surveys_find_the_same_places_when_the_land_is_searched_in_parts(project, monkeypatch):
    add_surveys(project, count=60)
    at_once = run_inline(project.write()).table("surveys_mapped")
    monkeypatch.setattr(cartographic_jobs, "_SEARCHED_AT_ONCE", 100)
    in_parts = run_inline(project.write(), {"store": str(project.folder / "parts")}).table("surveys_mapped")
    pd.testing.assert_frame_equal(in_parts, at_once)


def test_a_country_starts_from_its_continents_curve(project):
    in_africa = run_inline(project.write()).cube
    assert float(in_africa["pf_prevalence"].mean()) < 0.8 * float(
        pf_prevalence(in_africa["pf_incidence"].values).mean()
    )
    printed = run_inline(project.write(), {"model.prevalence_curve.start": "printed"}).cube
    np.testing.assert_allclose(printed["pf_prevalence"], pf_prevalence(printed["pf_incidence"].values), rtol=2e-4)


@pytest.mark.parametrize("basis", ["pattern", "total"])
def test_reports_that_their_surveys_contradict_are_named(project, basis):
    """Every district has the same malaria, but A4 reports a fifth of the others' cases."""
    counts = np.rint(district_people(project) * np.where(np.arange(9) == 4, 0.06, 0.3))
    with_counts(project, counts, counts.sum())
    project.cases["basis"] = [basis] * 9 + ["total"]
    add_areas(project, dict.fromkeys(DISTRICTS, 0.25))
    release = run_inline(project.write())
    [warning] = [text for text in release.manifest.warnings if "survey_disagreements" in text]
    assert "in A4 (pf" in warning and warning.count("(pf") == 1
    assert metric(release, "prevalence")["value"]["A4"] > 0.15
    cases_over_reports = metric(release, "cases")["value"]["A4"] / counts[4]
    assert cases_over_reports > 1.3 if basis == "pattern" else cases_over_reports == pytest.approx(1, rel=0.02)


def test_a_surveyed_province_sets_the_prevalence_of_its_reporting_districts(project):
    """A and B report alike, but their surveys differ. A few points lie in A's districts too."""
    project.units["level"] += 1
    project.settings["units"] = [{"path": f"level_{level}.geojson", "level": level, "id": "id"} for level in (1, 2)]
    project.cases = project.cases.query("unit_id not in ['A', 'B']").assign(cases=20_000)
    rows = add_surveys(project, np.full((24, 48), -2.2), count=40)
    write_surveys(project, rows[rows["longitude"] < 11])
    add_areas(project, {"A": 0.1, "B": 0.35})
    prevalence = metric(run_inline(project.write()), "prevalence")["value"]
    np.testing.assert_allclose(prevalence[["A", "B"]], [0.1, 0.35], atol=0.035)


def test_points_from_one_corner_move_a_country_less_than_the_same_points_from_all_of_it(project):
    project.units = project.units.query("level == 1")
    project.settings["units"] = project.settings["units"][1:]
    project.cases = pd.DataFrame({"unit_id": project.units["id"], "year": 2020, "species": "pf", "cases": 22_000})
    rows = add_surveys(project, np.full((24, 48), -3.5), count=120)
    everywhere = run_inline(project.write())
    write_surveys(project, rows.assign(longitude=10 + (rows["longitude"] - 10) / 8))
    one_corner = run_inline(project.write())
    far_away = [metric(release, "prevalence")["value"]["B8"] for release in (everywhere, one_corner)]
    assert far_away[0] == pytest.approx(0.03, rel=0.4)
    assert far_away[1] > 1.5 * far_away[0]


def test_whole_surveys_and_whole_countries_are_hidden(tmp_path):
    config = surveyed_twice(tmp_path).write()
    by_survey, by_country = (
        run_inline(config, {"validation.scheme": scheme, "replicates": 40}) for scheme in ("survey", "country")
    )
    rows = by_survey.table("area_validation")
    assert rows.groupby("fold")["year"].unique().map(list).tolist() == [[2014], [2020]]
    infected = rows.groupby("year")[["predicted", "observed"]].mean()
    assert infected["predicted"][2020] > 1.3 * infected["observed"][2020], "it has not seen the fall"
    scores = by_survey.table("area_validation_scores").set_index("score")
    assert scores["model"]["median rank correlation in surveys of 8 or more"] > 0.9
    assert scores["other_survey"]["infected, mapped over found"] == pytest.approx(1)

    rows = by_country.table("area_validation")
    assert rows["fold"].nunique() == 1 and len(rows) == 18
    scores = by_country.table("area_validation_scores").set_index("score")
    level = rows["people"] @ rows["predicted"] / (rows["people"] @ rows["observed"])
    assert scores["model"]["infected, mapped over found"] == pytest.approx(level)
    assert level > 1.2, "without its surveys, the country has the pooled curve"


def test_a_run_without_surveys_cannot_hide_one(project):
    with pytest.raises(InputError, match="scheme survey: finds no survey to hold out"):
        run_inline(project.write(), {"validation.scheme": "survey"})


def test_a_country_with_no_evidence_has_a_wide_interval_that_a_place_could_reach(project):
    project.cases = project.cases[project.cases["unit_id"].str.startswith("A")]
    project.cases = project.cases.assign(cases=10 * project.cases["cases"])
    rates = metric(run_inline(project.write(), {"replicates": 60}), "incidence")
    assert rates["lower"]["B"] < rates["value"]["A"] / 3
    assert 1 < rates["upper"]["B"] < 2.5
