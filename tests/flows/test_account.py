"""`check` and the report say what was read, and what is hard to believe."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import malariacube
from malariacube.api.review import Review
from malariacube.cli import app
from support.project import Project


def test_the_account_counts_each_case_once_and_lists_what_was_left_out(project):
    total = project.cases.set_index("unit_id")["cases"][["A", "B"]].sum()
    project.cases = pd.concat([project.cases, project.cases.head(1).assign(unit_id="Abroad")]).assign(deaths=1)
    project.settings["cases"]["without"] = {"unit_id": "Abroad"}
    review = Review.of(malariacube.load_settings(project.write()))
    by_year, extremes = review.account.tables
    people = project.rasters["population"].sum()
    assert by_year.iloc[0, 2:].tolist() == pytest.approx([20, total, people, 1000 * total / people], rel=1e-4)
    assert extremes["per 1,000"].is_monotonic_decreasing and len(extremes) == 6
    text = review.account_text()
    assert all(part in text for part in ("20 yearly counts", "were not used: deaths", "is Abroad (row 22)"))
    assert str(project.folder) not in text
    assert review.findings.warnings == []


def test_what_is_hard_to_believe_is_warned_of(tmp_path):
    project = Project(tmp_path, years=(2020, 2022))
    cases = project.cases = project.cases[~project.cases["unit_id"].isin(["A", "B"])].copy()
    cases.loc[(cases["unit_id"] == "A0") & (cases["year"] == 2020), "cases"] = 200_000
    cases.loc[cases["year"] == 2022, "cases"] //= 6
    project.rasters["population_density"] = project.rasters.pop("population")
    project.settings["population"]["path"] = "population_density.tif"
    said = " ".join(Review.of(malariacube.load_settings(project.write())).findings.warnings)
    expected = ["implausible, but A0 in 2020 has", "next: A0 from 200,000", "2022 has 17% of", "named like a density"]
    assert [part for part in expected if part not in said] == []


def test_check_drafts_aliases_that_a_run_then_uses(project):
    project.units["name"] = project.units["id"].replace("A3", "Vilankulo")
    project.settings["units"][1]["name"] = "name"
    project.cases["unit_id"] = project.cases["unit_id"].replace("A3", "Vilankulos")
    config = str(project.write())
    refused = CliRunner().invoke(app, ["check", config, "--no-draw"])
    assert "Vilankulos has no boundary" in str(refused.exception) and "aliases-draft.csv" in refused.stdout
    passed = CliRunner().invoke(app, ["check", config, "--no-draw", "--set", "cases.aliases=aliases-draft.csv"])
    assert passed.exit_code == 0 and "20 yearly counts for 20 units" in passed.stdout
