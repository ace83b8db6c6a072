"""Ordinary inputs that a naive method maps wrongly without a word."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import malariacube
from support import cli, metric
from support.plans import planned
from support.project import Project
from support.surveys import add_surveys

EIGHT = dict(zip([f"A{n}" for n in range(8)], [900, 1400, 1800, 2200, 2700, 3100, 3600, 4300], strict=True))


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A has a total and a silent district. B has only its districts' raw reports, with one range of care-seeking."""
    project = Project(tmp_path_factory.mktemp("totals"), years=(2019, 2020))
    reports = project.cases[project.cases["unit_id"].str.fullmatch(r"B\d")].rename(columns={"cases": "confirmed"})
    reports = reports.assign(seek_public_lower=0.4, seek_public_upper=0.6, seek_any_lower=0.7)
    reports.to_csv(project.folder / "reports.csv", index=False)
    counts = pd.DataFrame(({"A": 51_000} | EIGHT).items(), columns=["unit_id", "cases"]).assign(species="pf")
    project.cases = counts.merge(pd.DataFrame({"year": [2019, 2020]}), how="cross")
    project.settings |= {"reports": "reports.csv", "replicates": 60}
    finished = cli("run", project.write())
    assert finished.returncode == 0, finished.stderr
    return malariacube.open_release(project.folder / "out")


def test_a_silent_district_gets_what_the_others_leave(release):
    cases = metric(release, "cases", year=2020)["value"]
    assert cases[list(EIGHT)].to_dict() == pytest.approx(EIGHT, rel=0.1)
    assert cases[["A", "A8"]].tolist() == pytest.approx([51_000, 31_000], rel=1e-4)


def test_a_shared_range_is_as_wide_for_the_country_as_for_a_district_and_cancels_in_a_change(release):
    cases = metric(release, "cases", year=2020)
    widths = np.log(cases["upper"] / cases["lower"])
    assert widths["B"] == pytest.approx(widths.filter(regex=r"B\d").median(), rel=0.1)
    assert widths["B"] == pytest.approx(np.log(0.6 / 0.4 / 0.7), rel=0.35)
    change = release.table("change").query("unit_id == 'B' and metric == 'cases'").iloc[0]
    assert 0.96 < change["lower"] < 1 < change["upper"] < 1.04


def test_a_neighbours_zero_does_not_erase_a_falling_province(tmp_path):
    cases = {"Large": [*np.geomspace(52_000, 9000, 8).round(), np.nan, np.nan], "Tiny": [9, 6, 7, 3, 4, 2, 0, 1, 2, 1]}
    table = pd.DataFrame(cases).assign(year=range(2010, 2020)).melt("year", var_name="unit_id", value_name="cases")
    table["population"] = table["unit_id"].map({"Large": 2e6, "Tiny": 2e4})
    table.assign(species="pf", parent_id="Country").to_csv(tmp_path / "in.csv", index=False)
    finished = cli("series", "in.csv", "--out", "out.csv", cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    last = pd.read_csv(tmp_path / "out.csv").query("unit_id == 'Large'").iloc[-1]
    assert last["cases"] == pytest.approx(5400, rel=0.25)
    assert 1000 < last["cases_lower"] < 5000 < last["cases_upper"] < 20_000


def surveyed(folder, cases, **settings):
    """200 surveys find 25%, which implies about 290,000 cases in A, and A has one count."""
    project = Project(folder, years=(2016, 2020))
    add_surveys(project, logit(0.25), count=200)
    project.cases = pd.DataFrame({"unit_id": ["A"], "year": 2018, "species": "pf", "cases": cases})
    project.settings |= settings
    return project


def test_a_low_count_and_its_series_do_not_override_the_surveys(tmp_path):
    finished = cli("run", surveyed(tmp_path, 5000, route="surveys", series={}).write())
    assert finished.returncode == 2
    for words in (
        "surveys of about that time find a prevalence of 2",
        "would override the surveys in 2016",
        "Remove the",
    ):
        assert words in " ".join(finished.stderr.split())
    assert not (tmp_path / "out/latest.json").exists()


@pytest.mark.parametrize(
    ("cases", "settings", "warning"),
    [
        (250_000, {}, None),
        (50_000, {}, "would override the surveys in 2018"),
        (5000, {"route": "cases"}, "would override the surveys in 2018"),
        (5000, {"raking": {"survey_conflict": 100}}, "would override the surveys in 2018"),
        (0, {"route": "cases", "model": {"zero_mask_after": 1}}, "found infections on land that is masked"),
    ],
)
def test_a_lesser_or_chosen_conflict_with_surveys_is_a_warning(tmp_path_factory, cases, settings, warning):
    folder = tmp_path_factory.getbasetemp() / "conflicts"
    folder.mkdir(exist_ok=True)
    said = "\n".join(planned(surveyed(folder, cases, **settings))[0].findings.warnings)
    assert warning in said if warning else "would override" not in said


def test_a_count_that_the_surveys_contradict_stops_a_run_that_names_no_route(tmp_path):
    with pytest.raises(malariacube.InputError, match="would override the surveys"):
        planned(surveyed(tmp_path, 5000))
