"""The summary and the changes, held to members that the test rebuilds and adds up by itself."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from malariacube.models.change import change_between
from malariacube.store.folder import Folder
from malariacube.store.integrity import stray_files
from malariacube.store.model import stored_regions
from malariacube.store.tables import as_parquet
from malariacube.store.verify import faults_of
from support import run_inline
from support.project import Project

YEARS, REPLICATES = [2019, 2020, 2021], 39  # with 39 replicates, the 95% interval runs from the least to the greatest
BOUNDS = ["value", "lower", "upper"]


def two_regions(folder):
    """A falls by a fifth of its first year's cases each year, and B rises as much."""
    project = Project(folder, (YEARS[0], YEARS[-1]), ("pf", "pv"))
    cases = project.cases
    trend = np.where(cases["unit_id"].str.startswith("A"), -0.2, 0.2) * (cases["year"] - YEARS[0])
    cases["cases"] *= np.where(cases["species"] == "pv", 0.25, 1) * (1 + trend)
    project.settings |= {"replicates": REPLICATES, "regions": {"west": {"units": ["A"]}, "east": {"units": ["B"]}}}
    project.settings["groups"] = {"=border": ["A2", "A5", "1:B0"], "nested": ["A", "A4"]}
    return project


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return run_inline(two_regions(tmp_path_factory.mktemp("summary")).write())


def members(release, species, year, units):
    """Every member's cases and infected people in the districts whose ids start with one of `units`."""
    cases = infected = 0
    for stored in stored_regions(release):
        pieces = stored.region.pieces()
        ids = release.boundaries["unit_id"].iloc[stored.first_unit + pieces.owner]
        people = pieces.people(year).astype(float) * ids.str.startswith(units).to_numpy()
        [rates] = stored.ensembles[species].rebuild(pieces, [year])
        cases, infected = cases + rates.incidence @ people, infected + rates.prevalence @ people
    return cases, infected


def interval(values):
    return pytest.approx([values[0], values.min(), values.max()], rel=1e-5)


def row(table, **labels):
    [found] = [found for _, found in table.iterrows() if all(found[name] == labels[name] for name in labels)]
    return found


@pytest.mark.parametrize(
    ("name", "units"), [("total", ("A", "B")), ("east", ("B",)), ("=border", ("A2", "A5", "B0")), ("nested", ("A",))]
)
def test_the_summary_adds_members_across_regions_and_species(release, name, units):
    summary = release.summary.query("name == @name and year == 2020")
    (pf, infected), (pv, _) = (members(release, species, 2020, units) for species in ("pf", "pv"))
    people = row(summary, species="all", metric="population")["value"]
    assert list(row(summary, species="pf", metric="cases")[BOUNDS]) == interval(pf)
    assert list(row(summary, species="all", metric="cases")[BOUNDS]) == interval(pf + pv)
    assert list(row(summary, species="all", metric="incidence")[BOUNDS]) == interval((pf + pv) / people)
    assert list(row(summary, species="pf", metric="prevalence")[BOUNDS]) == interval(infected / people)
    assert set(summary.query("species == 'all'")["metric"]) == {"cases", "incidence", "population"}


def test_the_tables_have_their_columns_and_default_years(release):
    assert list(release.summary) == ["kind", "name", "year", "species", "metric", *BOUNDS]
    changes = release.table("change")
    labels = ["unit_id", "level", "species", "metric", "from_year", "to_year"]
    assert list(changes)[:10] == [*labels, *BOUNDS, "probability_of_fall"]
    assert set(zip(changes["from_year"], changes["to_year"], strict=True)) == {(2019, 2021), (2020, 2021)}
    assert "'=border" in Path(release.url, "summary.csv").read_text()


@pytest.mark.parametrize("years", [(2019, 2021), (2019, 2020)], ids=["published", "rebuilt"])
def test_a_change_is_a_ratio_within_each_replicate(release, years):
    def ratio(units):
        before, after = (sum(members(release, species, year, units)[0] for species in ("pf", "pv")) for year in years)
        return after / before

    district = row(malariacube.change(release, *years), unit_id="A4", species="all", metric="cases")
    assert list(district[BOUNDS]) == interval(ratio(("A4",)))
    total = row(malariacube.change(release, *years, by="summary"), kind="total", species="all", metric="incidence")
    assert list(total[BOUNDS]) == interval(ratio(("A", "B")))
    assert total["probability_of_fall"] == (ratio(("A", "B"))[1:] < 1).mean()
    countries = malariacube.change(release, *years, species=["pf"], metrics=["cases"]).query("level == 0")
    assert countries.set_index("unit_id")["probability_of_fall"].to_dict() == {"A": 1, "B": 0}


def test_aggregate_gives_the_change_of_any_polygon(release):
    changes = malariacube.aggregate(release, release.boundaries.query("level == 1"), id="unit_id", change=(2019, 2021))
    both = changes.merge(release.table("change"), on=["unit_id", "species", "metric", "from_year", "to_year"])
    assert len(both) == len(changes) == 18 * 8
    for column in [*BOUNDS, "probability_of_fall"]:
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-4)


def test_the_command_writes_maps_and_tables_of_change(release, tmp_path):
    for name in ("map.tif", "map.nc", "table.xlsx"):
        result = CliRunner().invoke(app, ["change", release.url, "2019", "2020", "--out", str(tmp_path / name)])
        assert result.exit_code == 0, result.exception
    maps, cube = xr.load_dataset(tmp_path / "map.nc"), release.cube.load()
    both = cube["pf_incidence"] + cube["pv_incidence"]
    np.testing.assert_allclose(maps["all_incidence_ratio"], both.sel(year=2020) / both.sel(year=2019), rtol=1e-5)
    stored = next(stored_regions(release))
    piece = stored.region.pieces()[np.array([100])]
    before, after = (rates.incidence[:, 0] for rates in stored.ensembles["pf"].rebuild(piece, [2019, 2020]))
    grid = stored.region.grid
    pixel = maps.isel(lat=piece.row[0] - grid.top, lon=piece.column[0] - grid.left)
    assert [pixel[f"pf_incidence_ratio{end}"].item() for end in ("", "_lower", "_upper")] == interval(after / before)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert tuple(file.bounds) == pytest.approx((10, 0, 12, 1))
        fall = file.read(file.descriptions.index("pf_incidence_probability_of_fall") + 1)
    assert fall[:, :24].mean() > 0.6 and fall[:, 24:].mean() < 0.4
    assert len(pd.read_excel(tmp_path / "table.xlsx", engine="openpyxl")) == 20 * 8


def test_zeros_give_no_false_change():
    before = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [2, 2, 2, 2], [2, 0, 2, 2], [1, 1, 1, 1]], float)
    after = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1], [1, 1 + 1e-7, 1 - 1e-7, 1]])
    found = change_between(before, after)
    np.testing.assert_allclose(found["value"], [np.nan, np.inf, 0, 0.5, 1])
    np.testing.assert_allclose(found["upper"], [np.nan, np.inf, 0, np.inf, 1], rtol=1e-6)
    np.testing.assert_allclose(found["probability_of_fall"], [0, 0, 1, 2 / 3, 0])
    np.testing.assert_allclose(found["probability_of_rise"], [0, 1, 0, 1 / 3, 0])


@pytest.mark.parametrize(
    ("arguments", "words"), [((2021, 2019), "earlier year first"), ((2000, 2019), "year 2000: is not in the release")]
)
def test_years_that_cannot_be_compared_are_refused(release, arguments, words):
    with pytest.raises(malariacube.InputError, match=words):
        malariacube.change(release, *arguments)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"groups": {"odd": ["A", "A44"]}}, "`groups.odd`: names A44, which is no unit's id.*such as A4"),
        ({"change": {"years": [[2010, 2020]]}}, r"`change.years` has \[2010, 2020\]"),
    ],
)
def test_bad_groups_and_years_are_named(project, settings, words):
    project.settings |= settings
    with pytest.raises(malariacube.InputError, match=words):
        run_inline(project.write())


def test_a_run_of_districts_alone_has_a_total_and_the_chosen_change(tmp_path):
    project = Project(tmp_path, (2018, 2020))
    project.cases = project.cases[project.cases["unit_id"].str.len() == 2]
    project.settings |= {"units": project.settings["units"][1:], "change": {"years": [[2018, 2019]]}}
    release = run_inline(project.write())
    total = row(release.summary, kind="total", year=2020, species="pf", metric="cases")
    assert total["lower"] < total["value"] == pytest.approx(project.cases["cases"].sum() / 3, rel=1e-5)
    assert release.table("summary_change")[["from_year", "to_year"]].drop_duplicates().to_numpy().tolist() == [
        [2018, 2019]
    ]


@pytest.fixture
def copied(release, tmp_path):
    return malariacube.open_release(shutil.copytree(release.url, tmp_path / "copy"))


@pytest.mark.parametrize(
    ("name", "query", "words"),
    [
        ("summary", "kind == 'group' and metric == 'prevalence'", "the summary disagrees with the unit table"),
        ("summary", "kind == 'region' and species == 'all'", "the summary disagrees with the unit table"),
        ("summary", "kind == 'total' and metric == 'cases'", "does not add up to the summary's cases"),
        ("change", "unit_id == 'B3'", "a ratio in change disagrees"),
        ("summary_change", "name == 'west'", "a ratio in summary_change disagrees"),
    ],
)
def test_verify_finds_a_wrong_figure_whose_checksum_is_right(copied, name, query, words):
    assert faults_of(copied) == []
    table = copied.table(name)
    table.loc[table.query(query).index, BOUNDS] *= 1.001
    copied.manifest.checksums[f"{name}.parquet"] = Folder(copied.url).write(f"{name}.parquet", as_parquet(table))
    assert words in "\n".join(faults_of(malariacube.Release(copied.url, copied.manifest)))


def test_verify_reads_the_unit_table_in_any_order_and_finds_a_repeated_row(copied):
    shuffled = copied.units.sample(frac=1, random_state=0)
    for table, faults in (
        (shuffled, []),
        (pd.concat([shuffled, shuffled[:1]]), ["the unit table has a row more than once"]),
    ):
        copied.manifest.checksums["units.parquet"] = Folder(copied.url).write("units.parquet", as_parquet(table))
        assert faults_of(malariacube.Release(copied.url, copied.manifest)) == faults


def test_stray_files_are_a_note_unless_they_pass_for_data(copied):
    strays = [".DS_Store", "._units.csv", "cube.zarr/pf_incidence/c/0/Thumbs.db", "notes.txt"]
    for name in strays:
        Folder(copied.url).write(name, b"stray")
    assert faults_of(copied) == [] and sorted(stray_files(copied)) == strays
    for name in ("cube.zarr/pf_incidence/c/0/0/1", "cube.zarr/extra/zarr.json", "deaths.parquet"):
        Folder(copied.url).write(name, b"stray")
        assert f"{name} is not in the manifest" in faults_of(copied)


def test_a_release_shows_itself_briefly(release):
    assert repr(release) == f"<Release {release.id} of 'synthetic': 2019–2021, pf and pv>"
    total = row(release.summary, kind="total", year=2021, species="all", metric="cases")
    assert "{:,.0f} (95% interval {:,.0f} to {:,.0f})".format(*total[BOUNDS]) in release._repr_html_()
    named = malariacube.Release(release.url, release.manifest.model_copy(update={"name": "<script>"}))
    assert "<script>" not in named._repr_html_()


def test_format_1_says_that_it_has_no_such_tables_and_still_gives_changes(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "store/formats/1.zip") as archive:
        archive.extractall(tmp_path)
    old = malariacube.open_release(tmp_path)
    for name in ("summary", "change"):
        with pytest.raises(malariacube.InputError, match=f"has no table `{name}`, as it is in format 1"):
            old.table(name)
    with pytest.raises(FileNotFoundError):
        old.table("absent")
    assert "has no summary" in old._repr_html_()
    changes = malariacube.change(old, *old.manifest.settings["years"], by="summary", species=["pf"])
    total = row(changes, kind="total", metric="cases")
    assert total["lower"] < total["value"] == pytest.approx(1, rel=1e-5) and "deaths" in set(changes["metric"])
