"""A release against outside figures whose relation to it is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid
from support import metric
from support.project import GRID
from support.published import NAMES, published


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return published(tmp_path_factory)


@pytest.fixture
def halved(release):
    """Half the districts' incidence in 2020, per 1,000, but for B4, which is ten times as high."""
    rows = metric(release, "incidence", species="pf", year=2020, level=1).reset_index()
    value = 1000 * rows["value"] * np.where(rows["unit_id"] == "B4", 10, 0.5)
    reaches = np.where(rows["unit_id"].str.startswith("A"), 2, 1.01)
    return rows[["unit_id", "name", "year"]].assign(value=value, lower=0.99 * value, upper=reaches * value)


def test_a_table_gets_its_ratio_ranks_overlap_and_gaps(release, halved):
    found = malariacube.compare(release, against=halved, metric="incidence", scale=0.001)
    ours = metric(release, "incidence", species="pf", year=2020, level=1)["value"]
    scores = found.scores.loc["level 1"]
    assert (scores["pairs"], scores["inside"], scores["overlap"]) == (17, 0, pytest.approx(8 / 17))
    assert scores["median_ratio"] == pytest.approx(2)
    assert scores["rank_correlation"] == pytest.approx(spearmanr(ours, halved["value"]).statistic)
    people = metric(release, "population", species="pf", year=2020, level=1)["value"].to_numpy()
    assert scores["ratio_of_totals"] == pytest.approx(1000 * (ours @ people) / (halved["value"] @ people))
    assert found.by_parent.set_index("parent")["rank_correlation"]["A"] == pytest.approx(1)
    assert found.largest_gaps(1)[["name", "ratio"]].to_numpy().tolist() == [["B4", pytest.approx(0.1)]]
    assert found.warnings == [] and NAMES["A0"] not in found.html()


def test_the_command_reads_names_and_headings_and_tells_what_it_left_out(release, halved, tmp_path):
    table = halved.drop(columns="unit_id").rename(columns={"name": "District", "value": "Rate"}).assign(Measure="new")
    extra = [table.assign(Measure="old"), table.head(1).assign(District="Atlantis"), table.head(2).assign(year=1999)]
    pd.concat([table, *extra]).to_csv(tmp_path / "theirs.csv", index=False)
    options = ["--metric", "incidence", "--column", "unit_id=District", "--column", "value=Rate"]
    command = ["compare", release.url, "--against", str(tmp_path / "theirs.csv"), *options]
    assert "give several values" in str(CliRunner().invoke(app, command).exception)
    result = CliRunner().invoke(app, [*command, "--only", "Measure=new", "--out", str(tmp_path / "pairs.csv")])
    for words in ("2 rows are of other years", "not compared: Atlantis", "needs a `scale` of 0.001", "largest gaps"):
        assert words in result.output, result.exception
    assert len(pd.read_csv(tmp_path / "pairs.csv")) == 17


def test_a_finer_raster_is_averaged_by_people_and_its_gaps_are_named(release, tmp_path):
    values = 2 * release.cube["pf_prevalence"].sel(year=2019).to_numpy()
    values[:4, 8:16] = np.nan  # half of A1
    write_raster(tmp_path / "theirs.tif", np.kron(values, np.ones((2, 2))), Grid.covering(GRID.bounds, 1.25))
    found = malariacube.compare(release, against=tmp_path / "theirs.tif", metric="prevalence", years=[2019], level=1)
    assert len(found.units) == 16 and NAMES["A1"] in found.warnings[0]
    np.testing.assert_allclose(found.units["ratio"], 0.5, rtol=1e-4)
    assert found.scores.loc["pixels", ["rank_correlation", "median_ratio"]].tolist() == pytest.approx([1, 0.5])
    assert "<img" in found.html()
    with pytest.raises(malariacube.InputError, match="of one year"):
        malariacube.compare(release, against=tmp_path / "theirs.tif", metric="prevalence")


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"unit_id": "Atlantis"}, {}, "has no figure for any unit and year.*Atlantis"),
        ({"value": -1}, {}, "must not be negative"),
        ({"lower": 1e9}, {}, "`lower` above `upper`"),
        ({}, {"metric": "fever"}, "metric fever: is not in the unit table"),
        ({}, {"metric": None}, "`metric`: is not given"),
    ],
)
def test_bad_input_is_named(release, halved, changes, options, words):
    with pytest.raises(malariacube.InputError, match=words):
        malariacube.compare(release, against=halved.assign(**changes), **({"metric": "incidence"} | options))
