import numpy as np
import pandas as pd
import pytest

from malariacube.flows.inputs import read_inputs
from malariacube.models.preparation.species import Typed, part, reported_shares, usual_drift
from malariacube.readers.settings import load_settings
from malariacube.schemas.errors import Findings
from support.project import Project


def split(folder, cases, typed):
    project, findings = Project(folder, (2018, 2020), ("pf", "pv")), Findings()
    project.cases = pd.DataFrame(cases, columns=["unit_id", "year", "species", "cases", "basis"])
    project.settings["cases"]["species_counts"] = "typed.csv"
    config = project.write()
    (folder / "typed.csv").write_text("unit_id,year,pf,pv,mixed\n" + typed)
    inputs = read_inputs(load_settings(config), findings)
    rows = inputs.cases.assign(unit_id=inputs.units.table["unit_id"].to_numpy()[inputs.cases["unit"]])
    return rows.set_index(["unit_id", "year", "species"]).sort_index(), findings


def test_counts_are_split_by_the_nearest_report_and_add_up(tmp_path):
    cases = [("A", year, "both", 1000, "") for year in (2018, 2019, 2020)] + [("A0", 2018, "both", 10, "pattern")]
    rows, findings = split(tmp_path, cases, "A,2018,700,200,100\nA,2020,60,40,\n")
    assert not findings.problems
    assert rows.loc[("A", slice(None), "pv"), "cases"].tolist() == pytest.approx([200, 300, 400])
    assert rows.loc["A", "cases"].groupby("year").sum().tolist() == pytest.approx([1000] * 3)
    assert rows.loc[("A0", 2018, "pf"), "cases"] == pytest.approx(8)
    # All of 2018's cases were typed, a tenth of 2020's, and none of 2019's.
    width = (rows["cases_upper"] - rows["cases_lower"]).xs("pv", level="species")
    assert np.isnan([width["A", 2018], width["A0", 2018]]).all()
    assert width["A", 2019] > width["A", 2020] == pytest.approx(2 * 1.96 * 1000 * (0.24 / 100 * 0.9) ** 0.5, rel=0.03)


def test_a_unit_with_no_report_borrows_a_wide_share_and_is_named(tmp_path):
    rows, findings = split(tmp_path, [("B", 2020, "both", 100, "")], "A,2020,50,50,\n")
    vivax = rows.loc["B", 2020, "pv"]
    assert vivax["cases_lower"] < 5 < vivax["cases"] == 50 < 95 < vivax["cases_upper"] <= 100
    assert any("B have no case of known species" in warning for warning in findings.warnings)


def test_a_count_of_both_beside_one_of_a_species_is_refused(tmp_path):
    _, findings = split(tmp_path, [("A", 2020, "both", 100, ""), ("A", 2020, "pf", 60, "")], "A,2020,50,50,\n")
    assert "duplicate rows" in str(findings.problems)


def test_the_bounds_of_unreported_years_hold_simulated_shares():
    rng, years = np.random.default_rng(1), np.arange(2000, 2020)
    truth = 1 / (1 + np.exp(-np.cumsum(rng.normal(0, 0.2, (400, 20)), axis=1)))
    vivax = rng.binomial(5000, truth[:, 5:])
    units = [Typed(years[5:], 5000 - counts, counts) for counts in vivax]
    usual, cases, held = usual_drift(units), np.full(5, 1e6), []
    for typed, shares in zip(units, truth, strict=True):
        found = reported_shares(typed, years[:5], cases, usual)
        _, lower, upper = part(cases, np.full((2, 5), np.nan), found.pv, found.variance)
        held.append((lower < cases * shares[:5]) & (cases * shares[:5] < upper))
    assert 0.91 < np.mean(held) < 0.98
