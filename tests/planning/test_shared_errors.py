"""Each uncertain input is drawn once for all the units and years that rest on it."""

import numpy as np
import pandas as pd
import pytest

from support.plans import drawn, log_width, planned
from support.project import Project

DISTRICTS = [f"A{n}" for n in range(9)]
SEEKING = {"seek_public_lower": 0.4, "seek_public_upper": 0.6, "seek_any_lower": 0.7}
EXACT = dict.fromkeys(SEEKING, 1.0)


@pytest.fixture
def project(tmp_path_factory):
    """The tests share one store, so its rasters are prepared once."""
    return Project(tmp_path_factory.getbasetemp() / "shared", years=(2019, 2021), species=("pf", "pv"))


def table(units, **columns):
    rows = pd.MultiIndex.from_product([units, [2019, 2020, 2021], ["pf", "pv"]], names=["unit_id", "year", "species"])
    return rows.to_frame(index=False).assign(**columns)


def with_reports(project, rows):
    project.cases, project.settings["reports"] = rows, project.settings.pop("cases")
    return project


def correlation(first, second):
    return np.corrcoef(np.log(first[1:]), np.log(second[1:]))[0, 1]


def test_a_shared_care_seeking_range_stays_whole_in_the_total_and_cancels_in_its_change(project):
    run, plan, _ = planned(with_reports(project, table(DISTRICTS, confirmed=4000, **SEEKING)))
    before, after = drawn(plan, 2019), drawn(plan, 2021)
    assert log_width(after.sum(axis=1)) == pytest.approx(np.log(0.6 / 0.4 / 0.7), rel=0.06)
    assert log_width(after.sum(axis=1) / before.sum(axis=1)) == pytest.approx(3.92 * (2 / 36_000) ** 0.5, rel=0.1)
    assert any("seek care" in statement and included for statement, included in run.errors.items())


def test_a_new_measurement_of_care_seeking_does_not_cancel(project):
    rows = table(["A"], confirmed=40_000, **SEEKING | {"seek_any_lower": 1.0})
    rows.loc[rows["year"] == 2021, "seek_public_upper"] = 0.61
    _, plan, _ = planned(with_reports(project, rows))
    first, second, third = (drawn(plan, year).iloc[:, 0] for year in (2019, 2020, 2021))
    assert correlation(first, second) > 0.99
    assert abs(correlation(second, third)) < 0.07


def test_a_range_that_a_country_and_its_districts_share_is_not_counted_twice(project):
    rows = pd.concat([table(["A"], confirmed=36_000), table(DISTRICTS[:8], confirmed=4000)]).assign(**SEEKING)
    _, plan, _ = planned(with_reports(project, rows))
    assert drawn(plan, 2020).apply(log_width).tolist() == pytest.approx([np.log(0.6 / 0.4 / 0.7)] * 2, rel=0.06)


def test_the_error_of_completeness_is_shared_and_never_takes_it_past_one(project):
    rows = table(DISTRICTS, confirmed=4000, completeness=0.5, **EXACT)
    _, plan, _ = planned(with_reports(project, rows), {"reports.completeness_error": 1.0})
    total = drawn(plan, 2020).sum(axis=1)
    assert total.min() > 0.98 * 36_000
    assert np.log(total / 36_000 - 1)[1:].std() == pytest.approx(1, rel=0.06)


def test_the_species_share_moves_cases_between_the_species(project):
    rows = table(["A"], confirmed=100_000, share_pf=0.3, **EXACT).query("species == 'pf'").drop(columns="species")
    _, falciparum, vivax = planned(with_reports(project, rows), {"reports.species_error": 0.5})
    falciparum, vivax = (drawn(plan, 2020).iloc[:, 0] for plan in (falciparum, vivax))
    assert np.log(falciparum / vivax).std() == pytest.approx(0.5, rel=0.06)
    assert (falciparum + vivax).std() == pytest.approx(100_000**0.5, rel=0.2)


@pytest.mark.parametrize(
    ("overrides", "years", "units"),
    [
        ({}, 0.85, 0.5),
        ({"cases.year_correlation": 0.3, "cases.unit_correlation": 0.9}, 0.3, 0.9),
        ({"preset": "published"}, 0, 0),
    ],
)
def test_bounds_have_the_stated_correlations_and_countries_are_independent(project, overrides, years, units):
    project.cases = table(["A0", "A1", "B0"], cases=4000, cases_lower=2000, cases_upper=8000)
    _, plan, _ = planned(project, overrides)
    first, second, third = (drawn(plan, year, 4000) for year in (2019, 2020, 2021))
    assert log_width(third["A0"]) == pytest.approx(np.log(4), rel=0.05)
    found = [correlation(first["A0"], other) for other in (second["A0"], third["A0"], first["A1"], first["B0"])]
    assert found == pytest.approx([years, years**2, units, 0], abs=0.05)


def test_the_error_of_counts_is_shared_or_averages_away_as_stated(project):
    project.cases = table(DISTRICTS, cases=10_000)
    for error, total_sd in ((0.2, 0.2), ({"independent": 0.2}, 0.2 / 3)):
        project.settings["cases"]["error"] = error
        run, plan, _ = planned(project)
        targets = drawn(plan, 2020)
        assert [log_width(targets["A0"]), log_width(targets.sum(axis=1))] == pytest.approx(
            [3.92 * 0.2, 3.92 * total_sd], rel=0.07
        )
        left_out = [statement for statement, included in run.errors.items() if not included]
        assert any("never reported" in statement for statement in left_out) == (total_sd != 0.2)


def test_districts_with_no_country_above_them_share_one_error(project):
    project.cases, project.settings["cases"]["error"] = table(DISTRICTS, cases=10_000), 0.2
    project.settings["units"] = project.settings["units"][1:]
    assert log_width(drawn(planned(project)[1], 2020).sum(axis=1)) == pytest.approx(3.92 * 0.2, rel=0.07)
