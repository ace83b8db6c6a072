"""One fit of all years and all evidence, as a user runs it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import malariacube
from malariacube import InputError
from malariacube.demo.world import smooth_field
from malariacube.models.conversion import pf_incidence, pf_prevalence
from support import metric, run_inline
from support.project import GRID, Project
from support.surveys import add_areas, add_surveys, write_surveys

DISTRICTS = [f"A{district}" for district in range(9)]


def only_national_totals(project):
    project.cases = project.cases.query("unit_id in ['A', 'B']")


def test_a_year_without_reports_stays_near_the_last_and_grows_less_sure(tmp_path):
    project = Project(tmp_path, years=(2016, 2022))
    surprise = project.cases["unit_id"].map({"A0": 5, "A4": 0.2, "B7": 3}).fillna(1)
    cases = project.cases.assign(cases=project.cases["cases"] * surprise).query("unit_id not in ['A', 'B']")
    project.cases = cases.query("year == 2016 or (year == 2017 and unit_id in ['A1', 'B1'])")
    release = run_inline(project.write(), {"replicates": 60})
    first, second, last = (
        metric(release, "cases", level=1, year=year).drop(["A1", "B1"]) for year in (2016, 2017, 2022)
    )
    assert np.abs(np.log(second["value"] / first["value"])).max() < np.log(2)
    widths = [np.log(rows["upper"] / rows["lower"]).median() for rows in (first, second, last)]
    assert widths[0] < 0.3 * widths[1] and widths[1] < 0.8 * widths[2]
    assert len(release.manifest.fits) == 1


def test_national_totals_alone_give_steady_shares_and_wide_intervals(tmp_path):
    project = Project(tmp_path, years=(2017, 2020))
    only_national_totals(project)
    swings = np.where(project.cases["unit_id"] == "A", 0.01, 1) * project.cases["year"].map(
        {2018: 3, 2019: 0.5}
    ).fillna(1)
    project.cases = project.cases.assign(cases=project.cases["cases"] * swings)
    cases = metric(run_inline(project.write(), {"replicates": 60}), "cases")
    shares = cases.loc[DISTRICTS].pivot(columns="year", values="value") / cases.loc["A"].set_index("year")["value"]
    assert np.abs(np.log(shares).diff(axis=1)).max().max() < np.log(1.05)
    spread = np.log(cases["upper"] / cases["lower"])
    assert spread[DISTRICTS].median() > 1.5 * spread[[f"B{k}" for k in range(9)]].median(), "rare malaria is more focal"
    assert cases["upper"][DISTRICTS].groupby(level=0).first().median() > 0.3 * cases["value"]["A"].iloc[0]


def test_a_total_that_surges_leaves_its_silent_districts_less_sure_than_one_that_falls(tmp_path):
    project = Project(tmp_path, years=(2017, 2020))
    cases = project.cases.query("year < 2020 or unit_id in ['A', 'B']")
    change = np.where(cases["year"] < 2020, 1, np.where(cases["unit_id"] == "A", 3, 1 / 3))
    project.cases = cases.assign(cases=cases["cases"] * change)
    mapped = metric(run_inline(project.write(), {"replicates": 60}), "cases", year=2020, level=1)
    spread = np.log(mapped["upper"] / mapped["lower"]).groupby(lambda unit: unit[0]).median()
    assert spread["A"] > 3 * spread["B"]
    assert mapped["value"][DISTRICTS].sum() == pytest.approx(project.cases.query("unit_id == 'A'")["cases"].iloc[-1])


def test_a_region_without_local_evidence_borrows_the_slopes_of_another(project):
    project.cases = project.cases[~project.cases["unit_id"].str.match(r"B\d")]
    project.settings["regions"] = {"west": {"units": ["A"]}, "east": {"units": ["B"]}}
    for pooled in (False, True):
        release = run_inline(project.write(), {"model.pool_slopes": pooled})
        slopes = {fit.region: fit.coefficients["covariates.rain"][0] for fit in release.manifest.fits}
        assert slopes["west"] > 0.2
        assert slopes["east"] == (pytest.approx(slopes["west"], rel=0.5) if pooled else pytest.approx(0, abs=1e-6))
    told = run_inline(project.write(), {"model.pool_slopes": False, "model.slopes": {"rain": [0.8, 0.1]}})
    [east] = [fit for fit in told.manifest.fits if fit.region == "east"]
    assert east.coefficients["covariates.rain"][0] == pytest.approx(0.8)


def test_surveys_sharpen_the_pattern_and_the_counts_keep_the_level(project):
    hidden = smooth_field(np.random.default_rng(5), GRID.shape, 2.5)
    truth = 0.04 * np.exp(0.3 * project.rasters["rain"] + 0.8 * hidden)
    cases = (truth * project.rasters["population"]).reshape(24, 2, 24).sum(axis=(0, 2))
    only_national_totals(project)
    project.cases = project.cases.assign(cases=cases)
    add_surveys(project, logit(pf_prevalence(truth)) + np.log(2.5), count=300, site_sd=0.1)
    project.settings["model"]["prevalence_curve"] = {"start": "printed"}
    joint, counts_alone = (run_inline(project.write(), {"route": route}) for route in (None, "cases"))

    def error(release):
        return np.sqrt(np.mean(np.log(release.cube["pf_incidence"].to_numpy()[0] / truth) ** 2))

    assert error(joint) < 0.75 * error(counts_alone)
    np.testing.assert_allclose(metric(joint, "cases", level=0)["value"], cases, rtol=1e-5)
    offsets = joint.table("survey_offsets")
    assert offsets["country"].tolist() == ["A", "B"]
    np.testing.assert_allclose(offsets["odds_ratio"], 2.5, rtol=0.2)
    true_prevalence = expit(logit(pf_prevalence(truth)) + np.log(2.5))
    assert joint.cube["pf_prevalence"].mean() == pytest.approx(true_prevalence.mean(), rel=0.2)
    assert (joint.cube["route"] == 3).all() and "route" not in counts_alone.cube


def test_surveys_of_another_era_are_left_out_by_name_unless_asked_for(project):
    rows = add_surveys(project, count=40)
    first_year = project.settings["years"][0]
    write_surveys(project, rows.assign(year_start=first_year - np.where(rows.index < 2, 11, 10)))
    config = project.write()
    default, with_all = (run_inline(config, overrides) for overrides in ({}, {"surveys.max_gap_years": 11}))
    assert any("over 10 years" in text and text.endswith("rows 2, 3.") for text in default.manifest.warnings)
    assert [release.table("survey_offsets")["surveys"].sum() for release in (default, with_all)] == [38, 40]

    old_only = run_inline(config, {"surveys.max_gap_years": 5})
    assert "survey_offsets" not in old_only.tables


def test_areas_give_the_pattern_under_a_total_and_the_level_without_one(project):
    rates = dict(zip(DISTRICTS, np.geomspace(0.02, 0.3, 9), strict=True))
    only_national_totals(project)
    add_areas(project, rates)
    mapped = metric(run_inline(project.write()), "cases")["value"]
    assert mapped["A"] == pytest.approx(project.cases["cases"].iloc[0], rel=1e-5)
    assert np.corrcoef(np.log(mapped[DISTRICTS]), np.log(pf_incidence(np.array(list(rates.values())))))[0, 1] > 0.97

    del project.settings["cases"]
    prevalence = metric(run_inline(project.write()), "prevalence")["value"]
    np.testing.assert_allclose(prevalence[DISTRICTS], list(rates.values()), rtol=0.25)


def test_bounds_replace_the_sample_size_and_per_cent_is_a_setting(project):
    only_national_totals(project)
    rates, spreads = {"A0": 30.0, "A8": 3.0}, []
    for margin in (1.05, 3):
        bounds = {"prevalence_lower": np.divide([30, 3], margin), "prevalence_upper": np.multiply([30, 3], margin)}
        add_areas(project, rates, **bounds)
        with pytest.raises(InputError, match=r"row 2 \(unit A0\): has a prevalence above 100%.*percent = true"):
            malariacube.check(project.write())
        cases = metric(run_inline(project.write(), {"prevalence.percent": True}), "incidence")["value"]
        spreads.append(cases["A0"] / cases["A8"])
    assert spreads[0] > 1.2 * spreads[1] > 1.2


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"positive": 3000, "prevalence": np.nan}, "more positive than examined"),
        ({"positive": 1000}, "a rate that its counts contradict"),
        ({"prevalence_lower": 0.05}, "only one bound"),
        ({"prevalence_lower": 0.2, "prevalence_upper": 0.3}, "do not enclose"),
        ({"unit_id": "Z9"}, "Z9 has no boundary"),
    ],
)
def test_a_faulty_area_is_named(project, columns, message):
    add_areas(project, {"A0": 0.1}, **columns)
    with pytest.raises(InputError, match=f"areas.csv, row 2.*{message}"):
        malariacube.check(project.write())


def test_areas_on_another_route_are_not_dropped_silently(project):
    add_areas(project, {"A0": 0.1})
    assert any(
        "`[prevalence]` are not used" in text
        for text in malariacube.check(project.write(), overrides={"route": "cases"})
    )
    with pytest.raises(InputError, match="the years fitted together"):
        malariacube.check(project.write(), overrides={"route": "joint", "preset": "published"})


def test_surveys_and_areas_are_held_out_of_a_joint_run(project):
    only_national_totals(project)
    logits = -3 + 0.8 * project.rasters["rain"]
    add_surveys(project, logits, count=60)
    means = (1 / (1 + np.exp(-logits)))[:, :24].reshape(3, 8, 3, 8).mean(axis=(1, 3)).ravel()
    add_areas(project, dict(zip(DISTRICTS, means, strict=True)))
    release = run_inline(project.write(), {"validation.folds": 2})
    for name, rows in (("survey", 60), ("area", 9)):
        scores = release.table(f"{name}_validation_scores").set_index("score")
        assert len(release.table(f"{name}_validation")) == rows
        assert scores["model"]["RMSE"] < 0.8 * scores["baseline"]["RMSE"]
        assert scores["model"]["coverage 95%"] > 0.85
    pd.testing.assert_frame_equal(release.units, run_inline(project.write()).units)
