import shutil
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from shapely import box
from typer.testing import CliRunner

import malariacube
from malariacube.api.review import Review
from malariacube.cli import app
from malariacube.demo.world import write_raster
from malariacube.flows.inputs import read_inputs
from malariacube.geo.grid import Grid
from malariacube.schemas.errors import Findings
from support.project import GRID


def drafted(project):
    project.write().unlink()
    return malariacube.init(project.folder)


def test_an_empty_folder_gets_a_valid_template_and_nothing_is_overwritten(tmp_path):
    assert malariacube.load_settings(malariacube.init(tmp_path / "new")).cases.path == str(tmp_path / "new/cases.csv")
    with pytest.raises(malariacube.InputError, match="already exists"):
        malariacube.init(tmp_path / "new")


def test_a_draft_passes_check(project):
    project.cases = project.cases.set_axis(["Zone", "Année", "Espèce", "Cas confirmés"], axis=1)
    people = project.rasters.pop("population")
    project.rasters |= {"pop_2015": people, "pop_2025": people * 2, "pf_limits": np.ones(GRID.shape)}
    path = drafted(project)
    settings = tomllib.loads(path.read_text())
    assert [(block["path"], block["id"]) for block in settings["units"]] == [
        (f"level_{n}.geojson", "id") for n in (0, 1)
    ]
    assert settings["population"] == {"path": "pop_{year}.tif", "years": [2015, 2025]}
    assert (settings["covariates"], settings["limits"]) == ({"rain": "rain.tif"}, {"pf": "pf_limits.tif"})
    assert settings["years"] == [2020, 2020]
    assert malariacube.check(path) == []


def test_a_draft_says_what_it_could_not_tell(project):
    project.cases = project.cases.drop(columns="species")
    (project.folder / "broken.tif").write_text("no raster")
    path = drafted(project)
    assert "CHECK: broken.tif was left out" in path.read_text()
    assert 'add constants = { species = "pf" }' in path.read_text()
    with pytest.raises(malariacube.InputError, match="no column species"):
        malariacube.check(path)


def test_check_lists_every_problem_and_still_draws(project):
    project.cases.loc[0, "cases"], project.cases.loc[1, "unit_id"] = -1, "Z9"
    config = project.write()
    write_raster(project.folder / "rain.tif", project.rasters["rain"], Grid.covering((20, 5, 22, 6), 2.5))
    error = CliRunner().invoke(app, ["check", str(config)]).exception
    assert all(part in str(error) for part in ("must not be negative", "Z9 has no boundary", "rain.tif: misses"))
    red, green, blue = np.moveaxis(imread(project.folder / "check.png")[..., :3], -1, 0)
    for panel in np.array_split(np.arange(red.shape[1]), 2):
        assert (red - green > 0.3)[:, panel].sum() > 50  # the units' outlines
        assert (blue - red > 0.3)[:, panel].sum() > 1000  # the raster


PLACES = {"Province": ["North", "North", "South", "South"], "District": ["Ambara", "Bolito", "Cendé", "Dorowa"]}


def draft_of(folder, table, attributes=PLACES | {"Code": list("WXYZ")}, population="population.tif"):
    """The settings and the CHECK lines of four districts in a row."""
    shapes = [box(10 + position / 2, 0, 10.5 + position / 2, 1) for position in range(4)]
    gpd.GeoDataFrame(attributes, geometry=shapes, crs=4326).to_file(folder / "districts.geojson")
    write_raster(folder / population, np.full(GRID.shape, 100.0), GRID)
    if table:
        pd.DataFrame(table).to_csv(folder / "table.csv", index=False)
    text = malariacube.init(folder).read_text(encoding="utf-8")
    return tomllib.loads(text), "\n".join(line for line in text.splitlines() if line.startswith("# CHECK"))


ROWS = PLACES | {"Year": 2023, "Species": "Pf"}


@pytest.mark.parametrize(
    ("chosen", "others"),
    [
        ("Positives", ["Cases per 1000"]),
        ("Confirmed", ["Suspected cases", "Tested"]),
        ("Cas confirmés", ["Taux d'incidence", "Décès"]),
        ("Total cases", ["Cases <5", "Cases 5+"]),
    ],
)
def test_the_column_of_cases_is_chosen_openly(tmp_path, chosen, others):
    settings, notes = draft_of(tmp_path, ROWS | dict.fromkeys([*others, chosen], 9))
    assert settings["cases"]["columns"]["cases"] == chosen
    assert all(other in notes for other in others)


def test_a_rate_is_never_drafted_as_cases(tmp_path):
    settings, notes = draft_of(tmp_path, ROWS | {"Cases per 1000": 6.25})
    assert "cases" not in settings["cases"]["columns"]
    assert "looks like `cases`" in notes


@pytest.mark.parametrize(("counter", "serial"), [("No", "OBJECTID"), ("ID", "ID_2")])
def test_numbers_that_the_names_contradict_are_not_joined(tmp_path, counter, serial):
    settings, notes = draft_of(tmp_path, {counter: [1, 2, 3, 4]} | ROWS | {"Cases": 9}, {serial: [3, 1, 4, 2]} | PLACES)
    assert (settings["cases"]["columns"]["unit_id"], settings["units"][0]["name"]) == ("District", "District")
    assert "its numbers give other units than the names do" in notes


def test_namesakes_get_ids_of_their_own(tmp_path):
    places = PLACES | {"District": ["Ambara", "Bolito", "Cendé", "Ambara"]}
    settings, _ = draft_of(tmp_path, ROWS | places | {"Cases": [1, 2, 3, 4]}, places | {"Code": list("WXYZ")})
    assert (settings["units"][0]["id"], settings["units"][0]["name"]) == ("Code", "District")
    inputs = read_inputs(malariacube.load_settings(tmp_path / "run.toml"), Findings())
    assert inputs.units.table["unit_id"][inputs.cases.sort_values("cases")["unit"]].tolist() == list("WXYZ")


@pytest.mark.parametrize("name", ["gpw_population_density.tif", "ken_pd_2020_1km.tif"])
def test_a_density_is_drafted_as_one(tmp_path, name):
    settings, notes = draft_of(tmp_path, ROWS | {"Cases": 9}, population=name)
    assert settings["population"] == {"path": name, "density": True}
    assert "people per km²" in notes


def test_an_export_of_dhis2(tmp_path):
    table = {"periodid": ["2022Q1"] * 4, "organisationunitname": ["Ambara", "Bolito"] * 2, "Data": list("aabb")}
    settings, notes = draft_of(tmp_path, table | {"Malaria confirmed cases": 9})
    columns = {"unit_id": "organisationunitname", "period": "periodid", "cases": "Malaria confirmed cases"}
    assert (settings["cases"]["columns"], settings["years"]) == (columns, [2022, 2022])
    assert 'add_up = ["Data"]' in notes


def test_counts_among_the_boundaries_attributes(tmp_path):
    settings, _ = draft_of(tmp_path, None, PLACES | {"Code": list("WXYZ"), "cases_2021": [1, 2, 3, 4]})
    assert (settings["cases"]["path"], settings["years"]) == ("districts.geojson", [2021, 2021])


def test_surveys_are_recognised(tmp_path):
    table = {"LATNUM": [0.5, 0.6], "LONGNUM": 10.2, "Year": [2018, 2019], "tested": 25, "pos": 3}
    settings, notes = draft_of(tmp_path, table)
    columns = {
        "year_start": "Year",
        "latitude": "LATNUM",
        "longitude": "LONGNUM",
        "examined": "tested",
        "positive": "pos",
    }
    assert (settings["surveys"]["columns"], settings["years"], "cases" in settings) == (columns, [2018, 2019], False)
    assert "constants = { lower_age = 2 }" in notes


@pytest.mark.parametrize(
    "values", [{"Malaria prevalence": 0.2}, {"rdt_percent": 17.1}, {"examined": 90, "positive": 9, "method": "RDT"}]
)
def test_prevalence_by_unit_is_recognised(tmp_path, values):
    settings, _ = draft_of(tmp_path, ROWS | values)
    assert (settings["prevalence"]["columns"]["unit_id"], "cases" in settings) == ("District", False)
    assert settings["prevalence"].get("percent", False) == ("rdt_percent" in values)


def test_inputs_in_parts_are_drafted_as_one(project):
    people = project.rasters.pop("population")
    project.rasters |= {
        f"abc_{sex}_{age:02}_{year}_R2024B": people * (year - 2019) / 4
        for sex in "fm"
        for age in (0, 15)
        for year in (2020, 2021)
    }
    project.write().unlink()
    for name in ("cases.csv", "level_0.geojson", "level_1.geojson"):
        (project.folder / name).unlink()
    districts = project.units[project.units["level"] == 1]
    for country in "AB":
        for name in (f"{country}.shp", f"{country}.geojson", f"{country}_simplified.geojson"):
            districts[districts["id"].str.startswith(country)].to_file(project.folder / name)
    cases = project.cases[project.cases["unit_id"].str.len() > 1].drop(columns="year")
    for year in (2020, 2021):
        cases.to_csv(project.folder / f"cas{year}.csv", index=False)

    path = malariacube.init(project.folder)
    settings = tomllib.loads(path.read_text())
    assert [(block["path"], block["level"]) for block in settings["units"]] == [("A.shp", 1), ("B.shp", 1)]
    assert (settings["cases"]["path"], settings["years"]) == ("cas{year}.csv", [2020, 2021])
    assert list(settings["covariates"]) == ["rain"]
    review = Review.of(malariacube.load_settings(path, {"units": [{"path": "*.shp", "level": 1, "id": "id"}]}))
    assert review.findings.problems == review.findings.warnings == []
    assert review.account.tables[0]["people in those units"].tolist() == pytest.approx([people.sum(), 2 * people.sum()])


def test_an_archive_of_one_layer_in_several_forms_gives_the_full_outlines(project, tmp_path_factory):
    forms = tmp_path_factory.mktemp("forms")
    districts = project.units[project.units["level"] == 1]
    districts.to_file(forms / "units.gpkg")
    districts.to_file(forms / "units.geojson")
    districts[:2].to_file(forms / "units-simplified.shp")
    (forms / "units-metaData.json").write_text("{}")
    project.settings["units"][1]["path"] = shutil.make_archive(project.folder / "all", "zip", forms)
    assert malariacube.check(project.write()) == []


def test_a_table_of_values_that_calls_them_prevalence_is_drafted_as_that(project):
    about = {"year": "Enquête 2020", "species": "pf", "lower_age": 2, "upper_age": 10, "method": "RDT"}
    values = {"Valeur": [12.5, 30], "Borne inférieure": [10, 25], "Borne supérieure": [15, 35]}
    project.write().unlink()
    (project.folder / "cases.csv").unlink()
    table = pd.DataFrame({"zone": ["A", "B"], "Indicateur": "Prévalence du paludisme"} | values | about)
    table.to_csv(project.folder / "export.csv", index=False)
    settings = tomllib.loads(malariacube.init(project.folder).read_text())
    assert "cases" not in settings and settings["prevalence"]["percent"] and settings["years"] == [2020, 2020]
    assert [settings["prevalence"]["columns"][f"prevalence{end}"] for end in ("", "_lower", "_upper")] == list(values)


def test_a_draft_takes_all_the_people_and_leaves_a_covariate_of_children(project):
    people = project.rasters.pop("population")
    project.rasters |= {"pop_enfants": people / 6, "population_totale": people, "stunting_children": people}
    settings = tomllib.loads(drafted(project).read_text())
    assert settings["population"] == {"path": "population_totale.tif"}
    assert list(settings["covariates"]) == ["rain", "stunting_children"]
