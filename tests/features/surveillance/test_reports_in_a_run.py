"""Raw reports and series, into the maps."""

import numpy as np
import pandas as pd
import pytest

import malariacube
from malariacube.features.surveillance.series.parts import not_below
from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from support import metric, run_inline
from support.project import Project
from support.reports import ALL_SEEN

SEEKING = {"completeness": 0.8, "seek_public_lower": 0.4, "seek_public_upper": 0.6, "seek_any_lower": 0.7}


def raw_project(folder):
    """Reports span 2000–2023, and the maps the last three years. A lacks 2022, and A0 has no case after 2018."""
    project = Project(folder, years=(2000, 2023))
    rows = project.cases.rename(columns={"cases": "confirmed"})
    rows["confirmed"] = (rows["confirmed"] * 0.95 ** (rows["year"] - 2000)).round()
    rows.loc[(rows["unit_id"] == "A0") & (rows["year"] > 2018), "confirmed"] = 0
    project.cases = rows[~(rows["unit_id"].str.startswith("A") & (rows["year"] == 2022))].assign(**SEEKING)
    project.settings["reports"] = project.settings.pop("cases")
    project.settings |= {"years": [2021, 2023], "grid": {"resolution_arcmin": 5}}
    project.settings["series"] = {"draws": 100, "subnational": [{"unit": "A"}]}
    return project


def plan_of(config):
    settings = malariacube.load_settings(config)
    run = Run(Folder(settings.store))
    return next(iter(make_plans(run, read_inputs(settings, run.findings)).values()))


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    config = raw_project(tmp_path_factory.mktemp("raw")).write()
    return config, run_inline(config)


def test_the_maps_meet_the_series_in_every_year(mapped):
    _, release = mapped
    series = pd.read_parquet(f"{release.url}/series.parquet")
    assert set(series["unit_id"]) == {"A", "B", *(f"A{n}" for n in range(9))}
    for year, rows in series.groupby("year"):
        found = metric(release, "cases", year=year)["value"][rows["unit_id"]]
        assert list(found) == pytest.approx(list(rows["cases"]), rel=1e-5)
    assert not [warning for warning in release.manifest.warnings if "finer units report more" in warning]
    reported = series.dropna(subset="reported").query("unit_id == 'B'")
    assert list(reported["cases"]) == pytest.approx(list(reported["reported"]), rel=0.02)


def test_replicate_k_takes_draw_k_so_that_years_move_together(mapped):
    config, release = mapped
    rows = plan_of(config).rows.query("year >= 2021")
    draws = np.stack(rows["series"][rows["where"] == "the series of unit B"])[:, :10]
    found = [metric(release, "cases", year=year).loc["B", ["lower", "upper"]] for year in (2021, 2022, 2023)]
    assert np.array(found, float) == pytest.approx(
        np.quantile(draws, [0.025, 0.975], axis=1, method="weibull").T, rel=1e-4
    )
    assert np.corrcoef(draws)[0, 2] > 0.8


def test_the_mask_goes_by_reported_zeros(mapped):
    _, release = mapped
    assert metric(release, "cases", year=2022).loc["A0", ["upper", "flag"]].tolist() == [0, "masked"]


def test_zeros_that_a_series_predicts_are_no_evidence_for_the_mask(tmp_path):
    project = raw_project(tmp_path)
    rows = project.cases[project.cases["unit_id"].isin(["A", "B"])].copy()
    rows.loc[rows["unit_id"] == "B", "confirmed"] = np.r_[np.round(5000 * 0.6 ** np.arange(18)), 0, [np.nan] * 5]
    project.cases, project.settings["series"] = rows, {"draws": 100}
    plan = plan_of(project.write())
    assert not plan.rows.query("where == 'the series of unit B' and year > 2018")["cases"].any()
    assert not plan.masked.any()


def test_the_release_accounts_for_every_row_and_plots_the_series(mapped):
    config, release = mapped
    audit = pd.read_parquet(f"{release.url}/audit.parquet")
    assert list(audit["row"]) == list(range(2, len(pd.read_csv(config.parent / "cases.csv")) + 2))
    assert set(audit["unit_id"][audit["masked"]]) == {"A0"}
    assert str(config.parent / "cases.csv") in release.manifest.model_dump_json(include={"inputs"})
    page = (config.parent / release.report).read_text()
    assert "Raw reports" in page
    assert "the series and its 95% band" in page


def test_check_names_faulty_reports(tmp_path):
    project = raw_project(tmp_path)
    project.cases.loc[0, "completeness"], project.cases.loc[1, "unit_id"] = 0, "Z"
    with pytest.raises(malariacube.InputError) as error:
        malariacube.check(project.write())
    error.match("row 2 .*`completeness` is 0")
    error.match("row 3.*Z has no boundary")


def test_a_count_given_both_raw_and_finished_is_refused(tmp_path):
    project = raw_project(tmp_path)
    (tmp_path / "finished.csv").write_text("unit_id,year,species,cases\nA,2022,pf,5\nB,2022,pf,5\n")
    project.settings["cases"] = "finished.csv"
    with pytest.raises(malariacube.InputError, match=r"unit B.*also given by .*finished.csv, row 3") as error:
        plan_of(project.write())
    assert len(error.value.problems) == 1


def test_no_draw_of_a_series_is_below_the_confirmed_count(tmp_path):
    project = raw_project(tmp_path)
    project.cases = project.cases.assign(completeness=1, seek_public_lower=0.6, seek_public_upper=1, seek_any_lower=1)
    rows = plan_of(project.write()).rows.query("where == 'the series of unit B' and year >= 2021")
    confirmed = project.cases.query("unit_id == 'B' and year >= 2021")["confirmed"].to_numpy()
    assert (np.stack(rows["series"]).min(axis=1) - confirmed).min() == 0


def test_parts_are_lifted_to_their_floors_and_keep_their_sum():
    parts = np.array([[[10.0], [50], [40]], [[1], [1], [1]]])
    assert not_below(parts, np.array([[20.0], [20], [10]]))[..., 0].tolist() == [[20, 45, 35], [1, 1, 1]]


def test_a_total_that_pushes_its_parts_below_their_confirmed_cases_is_named(tmp_path):
    project = Project(tmp_path, years=(2020, 2020))
    project.cases = project.cases.rename(columns={"cases": "confirmed"}).assign(**ALL_SEEN)
    project.cases.loc[project.cases["unit_id"] == "A", "confirmed"] //= 4
    project.settings["reports"] = project.settings.pop("cases")
    release = run_inline(project.write())
    flagged = metric(release, "cases").query("flag == 'below_confirmed'").index
    assert len(flagged) and flagged.str.fullmatch(r"A\d").all()
    assert any(warning.startswith("Fewer cases are mapped than") for warning in release.manifest.warnings)
