import io
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

from malariacube import InputError, aggregate
from malariacube.cli import app
from malariacube.store.model import exact_outlines
from support import metric, run_inline
from support.burden import write_table
from support.published import MODELS, NAMES, published

KEYS = ["unit_id", "year", "species", "metric"]
NUMBERS = ["value", "lower", "upper"]


@pytest.fixture(params=MODELS)
def release(tmp_path_factory, request):
    return published(tmp_path_factory, request.param)


def areas(**shapes):
    return gpd.GeoDataFrame(geometry=list(shapes.values()), index=list(shapes), crs=4326)


def outlines(release):
    return dict(zip(release.boundaries["unit_id"], exact_outlines(release), strict=True))


def assert_is_unit_table(found, release):
    expected = release.units[~release.units["metric"].str.endswith(("_remainder", "_free"))]
    expected = expected[expected["unit_id"].isin(found["unit_id"])].set_index(KEYS).sort_index()
    found = found.set_index(KEYS).sort_index()
    pd.testing.assert_frame_equal(found[NUMBERS], expected[NUMBERS], rtol=1e-5, atol=1e-9)
    assert ((found["flag"] == "unraked") == (expected["flag"] == "unraked")).all()


def test_the_releases_own_units_of_every_level_give_its_unit_table(release):
    assert_is_unit_table(aggregate(release, areas(**outlines(release))), release)


def test_a_unit_drawn_out_to_sea_gives_the_same_figures(release):
    """These are no unit's outline, so they go through the overlay."""
    found = aggregate(release, areas(B=shapely.box(11, -1, 13, 2), B5=shapely.box(11 + 2 / 3, 1 / 3, 13, 2 / 3)))
    assert_is_unit_table(found, release)
    assert "partly at sea" in found.attrs["warnings"][0]
    assert found["covered"].iloc[0] == pytest.approx(outlines(release)["B"].area / 6)


def test_a_parents_remainder_is_found_by_its_place(release):
    found = aggregate(release, areas(gap=shapely.box(10 + 2 / 3, 0, 11, 1 / 3)), species=["pf"], years=[2020])
    expected = metric(release, "cases_remainder", species="pf", year=2020).loc["A", NUMBERS].astype(float)
    assert found.set_index("metric").loc["cases", NUMBERS].to_list() == pytest.approx(expected.to_list(), rel=1e-5)


def test_part_of_a_coastal_pixel_takes_its_share_of_the_land(release):
    pixel = shapely.box(11.875, 0.5, 11.875 + 1 / 24, 0.5 + 1 / 24)
    land, west = pixel & outlines(release)["B"], shapely.box(11.875, 0.5, 11.885, 0.5 + 1 / 24)
    assert west.within(land) and land.area < 0.7 * pixel.area
    found = aggregate(release, areas(pixel=pixel, west=west), species=["pf"], years=[2020])
    found = found.set_index(["unit_id", "metric"])
    cube = release.cube.sel(year=2020).sel(lon=pixel.centroid.x, lat=pixel.centroid.y, method="nearest")
    people = found.xs("population", level="metric")["value"]
    assert people.to_list() == pytest.approx(cube["population"].item() * np.array([1, west.area / land.area]), rel=1e-5)
    in_cube = [cube[f"pf_incidence{end}"].item() for end in ("", "_lower", "_upper")]
    assert found.loc[("pixel", "incidence"), NUMBERS].to_list() == pytest.approx(in_cube, rel=1e-5)


def test_estimates_of_parts_add_up_but_their_bounds_do_not(release):
    circle = shapely.Point(11.03, 0.48).buffer(0.4)
    parts = {f"strip{n}": circle & shapely.box(10.6 + n * 0.11, 0, 10.71 + n * 0.11, 1) for n in range(8)}
    found = aggregate(release, areas(circle=circle, **parts), species=["pf"], years=[2019])
    cases = found[found["metric"] == "cases"].set_index("unit_id")[NUMBERS]
    whole, summed = cases.loc["circle"], cases.drop("circle").sum()
    assert summed["value"] == pytest.approx(whole["value"], rel=1e-6)
    assert summed["lower"] < whole["lower"] < whole["upper"] < summed["upper"]


def test_a_parent_matches_though_a_child_sticks_out_of_it(project):
    project.units.loc[project.units["id"] == "A", "geometry"] = shapely.box(10.05, 0, 11, 1)
    project.settings["regions"] = {"west": {"units": ["A"]}, "east": {"units": ["B"]}}
    release = run_inline(project.write())
    assert_is_unit_table(aggregate(release, project.folder / "level_0.geojson"), release)
    both = aggregate(release, areas(both=shapely.box(9, -1, 13, 2))).set_index("metric")
    assert both.loc["cases", "value"] == pytest.approx(metric(release, "cases", level=0)["value"].sum(), rel=1e-5)


def test_an_area_outside_has_no_values_and_a_warning(release):
    found = aggregate(release, areas(near=shapely.box(10.1, 0.1, 10.2, 0.2), far=shapely.box(20, 5, 21, 6)))
    far = found[found["unit_id"] == "far"]
    assert far[NUMBERS].isna().all(axis=None) and set(far["flag"]) == {"outside"}
    assert found[found["unit_id"] == "near"][NUMBERS].notna().all(axis=None)
    assert "far lie outside" in found.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (shapely.box(20, 5, 21, 6), {}, "none touches the release's units"),
        (shapely.Point(10.5, 0.5), {}, "has no area"),
        (shapely.box(10, 0, 11, 1), {"years": [1999]}, "year 1999: is not in the release. Choose from 2019, 2020"),
        (shapely.box(10, 0, 11, 1), {"id": "clinic"}, "has no column clinic.*--id"),
    ],
)
def test_bad_input_is_named(release, shape, options, message):
    with pytest.raises(InputError, match=message):
        aggregate(release, areas(one=shape), **options)


def test_the_command_reads_a_projected_file_with_several_rows_for_an_area(release, tmp_path):
    halves = [shapely.box(10.4, 0.7, 10.5, 0.9), shapely.box(10.5, 0.7, 10.6, 0.9)]
    frame = gpd.GeoDataFrame({"clinic": "007", "title": NAMES["A1"]}, index=[0, 1], geometry=halves, crs=4326)
    frame.to_crs(3857).to_file(tmp_path / "clinics.shp")
    arguments = [release.url, str(tmp_path / "clinics.shp"), "--id", "clinic", "--name", "title", "--year", "2019-2020"]
    printed = CliRunner().invoke(app, ["aggregate", *arguments], catch_exceptions=False).stdout
    found = pd.read_csv(io.StringIO(printed), dtype={"unit_id": str})
    expected = aggregate(release, areas(one=shapely.box(10.4, 0.7, 10.6, 0.9)), years=[2019, 2020])
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], rtol=1e-5)
    assert set(zip(found["unit_id"], found["name"], strict=True)) == {("007", "'=1+1")}

    CliRunner().invoke(app, ["aggregate", *arguments, "--out", str(tmp_path / "out.xlsx")], catch_exceptions=False)
    sheet = pd.read_excel(tmp_path / "out.xlsx")
    np.testing.assert_allclose(sheet["cases_upper"], expected.query("metric == 'cases'")["upper"], rtol=1e-5)


def test_nested_areas_of_a_file_without_ids_stay_whole(release, tmp_path):
    shapes = outlines(release)
    gpd.GeoDataFrame(geometry=[shapes["A"], shapes["A4"]], crs=4326).to_file(tmp_path / "nested.gpkg")
    found = aggregate(release, tmp_path / "nested.gpkg")
    assert_is_unit_table(found.assign(unit_id=found["unit_id"].map({"1": "A", "2": "A4"})), release)


def test_ages_classes_and_deaths_are_rebuilt_too(project):
    project.settings |= {
        "ages": {},
        "endemicity": {},
        "classes": {},
        "deaths": {"totals": write_table(project, "deaths", [("A", 2020, 30)], "unit_id year deaths")},
        "severe": {"curves": write_table(project, "curves", [("a", 1, 4000)], "model prevalence severe")},
    }
    release = run_inline(project.write())
    shutil.rmtree(project.folder / "out/work")
    found = aggregate(release, areas(A=shapely.box(9, -1, 11, 2), B4=outlines(release)["B4"]))
    assert {"deaths", "mortality", "cases_under5", "population_hypo", "class_cases"} < set(found["metric"])
    assert_is_unit_table(found, release)
