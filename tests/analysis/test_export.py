import json
from pathlib import Path

import fsspec
import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from rio_cogeo import cog_validate
from typer.testing import CliRunner

from malariacube import InputError, export
from malariacube.cli import app
from malariacube.report.scales import SEQUENTIAL, ZERO
from support import metric
from support.district_plan import planned
from support.published import MODELS, NAMES, TITLE, published


@pytest.fixture(params=MODELS)
def release(tmp_path_factory, request):
    return published(tmp_path_factory, request.param)


def test_a_geotiff_has_the_right_place_values_and_nodata(release, tmp_path):
    [path] = export(release, tmp_path / "maps.tif", metrics=["incidence"], years=[2019, 2021])
    assert cog_validate(path, strict=True, quiet=True)[0]
    with rasterio.open(path) as file:
        assert (file.crs.to_epsg(), file.count, np.isnan(file.nodata)) == (4326, 16, True)
        assert tuple(file.bounds) == pytest.approx((10, 0, 12, 1))
        for band, name in enumerate(file.descriptions, 1):
            variable, year = name.rsplit("_", 1)
            np.testing.assert_array_equal(file.read(band), release.cube[variable].sel(year=int(year)))
        band = file.descriptions.index("pv_incidence_2019") + 1
        sea, beyond_limits = file.sample([(11.98, 0.02), (10.1, 0.1)], band, masked=True)
        assert sea.mask.all() and beyond_limits == 0


def test_a_netcdf_box_is_the_cubes_window(release, tmp_path):
    [path] = export(release, tmp_path / "maps.nc", species=["pv"], bbox=(11.51, 0.01, 12.5, 0.49))
    with xr.open_dataset(path, decode_coords="all") as found:
        expected = release.cube.sel(lon=slice(11.5, 12), lat=slice(0.5, 0))
        assert set(found.data_vars) == {name for name in expected.data_vars if not name.startswith("pf")}
        for name in found.data_vars:
            xr.testing.assert_equal(found[name], expected[name])
        assert found["pv_incidence"].attrs["units"] == "year-1" and found["population"].isnull().any()
        assert found.rio.crs.to_epsg() == 4326 and found.rio.bounds() == pytest.approx((11.5, 0, 12, 0.5))
    with rasterio.open(f"netcdf:{path}:pv_incidence") as file:
        assert tuple(file.bounds) == pytest.approx((11.5, 0, 12, 0.5))
        np.testing.assert_array_equal(file.read(), expected["pv_incidence"])


def test_maps_within_units_keep_just_their_pixels(release, tmp_path):
    [path] = export(release, tmp_path / "two.tif", metrics=["population"], years=[2020], within=["A4", "1:B0"])
    with rasterio.open(path) as file:
        assert tuple(file.bounds) == pytest.approx((10 + 1 / 3, 1 / 3, 11 + 1 / 3, 1))
        people = file.read(1, masked=True)
    expected = metric(release, "population", year=2020, species="pf").loc[["A4", "B0"], "value"].sum()
    assert people.count() == 128 and people.sum() == pytest.approx(expected, rel=1e-5)


def test_placeholders_give_a_file_each(release, tmp_path):
    arguments = [release.url, f"{tmp_path}/{{species}}/{{metric}}_{{year}}.tif", "--year", "2020-2021"]
    arguments += ["--metric", "prevalence", "--metric", "population", "--statistic", "value"]
    CliRunner().invoke(app, ["export", *arguments], catch_exceptions=False)
    assert len(list(tmp_path.glob("*/*.tif"))) == 8
    with rasterio.open(tmp_path / "pv/prevalence_2020.tif") as file:
        np.testing.assert_array_equal(file.read(), release.cube["pv_prevalence"].sel(year=[2020]))


def test_a_geopackage_has_a_layer_for_each_level(release, tmp_path):
    [path] = export(release, tmp_path / "units.gpkg")
    assert gpd.list_layers(path)["name"].to_list() == ["level_0", "level_1"]
    found = gpd.read_file(path, layer="level_1").set_index("unit_id")
    expected = metric(release, "cases", level=1, species="pv", year=2020)
    assert found["pv_cases_2020"].to_dict() == expected["value"].to_dict()
    assert found["pv_cases_2020_upper"].to_dict() == expected["upper"].to_dict()
    assert found.crs.to_epsg() == 4326 and found.geometry["A4"].bounds == pytest.approx((31 / 3, 1 / 3, 32 / 3, 2 / 3))
    assert found["name"][list(NAMES)].to_dict() == NAMES and found.loc["B0", "pf_flag_2021"] == "unraked"


def test_excel_holds_numbers_as_numbers_and_names_as_text(release, tmp_path):
    [path] = export(release, tmp_path / "units.xlsx", within=["A"], levels=[1], species=["pf"], years=[2021])
    book = openpyxl.load_workbook(path)
    header, *rows = book["Estimates"].iter_rows()
    cells = {row[0].value: dict(zip((cell.value for cell in header), row, strict=True)) for row in rows}
    expected = metric(release, "incidence", species="pf", year=2021)
    assert list(cells) == [f"A{district}" for district in range(8)]
    for unit, row in cells.items():
        assert row["incidence_lower"].value == pytest.approx(expected.loc[unit, "lower"], rel=1e-14)
        assert (row["name"].value, row["name"].data_type) == (NAMES.get(unit, unit), "s")
    assert cells["A1"]["name"].quotePrefix and book["About"]["B1"].value == TITLE


def test_names_are_inert_in_csv_and_exact_in_parquet(release, tmp_path):
    inert = NAMES | {"A1": "'=1+1", "A3": "'@SUM(A1)"}
    for stem in (f"{release.url}/units", f"{tmp_path}/units"):
        if stem.startswith(str(tmp_path)):
            export(release, f"{stem}.csv"), export(release, f"{stem}.parquet")
        text, exact = pd.read_csv(f"{stem}.csv", keep_default_na=False), pd.read_parquet(f"{stem}.parquet")
        assert text.groupby("unit_id")["name"].first()[list(NAMES)].to_dict() == inert
        assert exact.groupby("unit_id")["name"].first()[list(NAMES)].to_dict() == NAMES
        pd.testing.assert_frame_equal(exact, release.units)


@pytest.mark.parametrize("name", ["incidence", "cases"])
def test_a_picture_shows_zero_in_the_south_west_and_cases_elsewhere(release, tmp_path, name):
    [path] = export(release, tmp_path / "map.png", species=["pv"], metrics=[name], within=["A"])
    picture = imread(path)[..., :3]

    def centre(colours):
        found = [np.argwhere(np.abs(picture - to_rgb(colour)).max(axis=2) < 0.003) for colour in colours]
        return np.median(np.concatenate(found), axis=0)

    (zero_down, zero_across), (down, across) = centre([ZERO]), centre(SEQUENTIAL)
    assert zero_down > down + 100 and zero_across < across - 100


def test_an_export_can_go_to_a_url(release):
    export(release, "memory://exports/cases.parquet", metrics=["cases"], levels=[0])
    assert len(pd.read_parquet("memory://exports/cases.parquet")) == 2 * 3 * 2
    fsspec.filesystem("memory").rm("/exports", recursive=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.doc", {}, "End it with one of .tif"),
        ("a.tif", {"metrics": ["cases"]}, "metric cases: is not in the release's maps. Choose from incidence"),
        ("a.tif", {"levels": [1]}, "pixels, which have no level"),
        ("a.tif", {"bbox": (20, 0, 21, 1)}, "holds no pixel"),
        ("a.nc", {"bbox": (11, 0, 10, 1)}, "is not a box"),
        ("a.csv", {"years": [2030]}, "year 2030: is not in the release"),
        ("a.csv", {"statistics": ["sd"]}, "statistic sd: is not in the unit table"),
        ("a.gpkg", {"within": ["C"]}, "unit C: is not in the release"),
        ("a.xlsx", {"within": ["A1"], "levels": [0]}, "holds no unit"),
        ("a.png", {"metrics": ["cases", "incidence"]}, "only one metric"),
    ],
)
def test_a_bad_choice_is_named_and_spoils_no_file(release, tmp_path, name, options, message):
    (tmp_path / name).write_text("older")
    with pytest.raises(InputError, match=message):
        export(release, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_nothing_is_written_into_the_release(release):
    with pytest.raises(InputError, match="must never change"):
        export(release, Path(release.url, "units.csv"), years=[2019])


def test_a_flag_that_only_deaths_have_doubles_no_unit_in_any_format(tmp_path_factory, tmp_path):
    release = planned(tmp_path_factory)
    last = release.units.query("year == 2021 and level == 1")
    assert last.groupby("unit_id")["flag"].nunique().max() > 1
    districts = gpd.read_file(export(release, tmp_path / "a.gpkg")[0], layer="level_1").set_index("unit_id")
    assert sorted(districts.index) == sorted(last["unit_id"].unique())
    for name in ("cases", "deaths"):
        assert districts[f"pf_{name}_2021"].sum(skipna=False) == pytest.approx(
            last["value"][last["metric"] == name].sum()
        )
    assert districts["pf_flag_2021"].str.contains("fatality").any()
    keys = ["level", "unit_id", "year", "species"]
    sheet = pd.read_excel(export(release, tmp_path / "a.xlsx")[0], engine="openpyxl")
    assert not sheet.duplicated(keys).any() and sheet[["cases", "deaths"]].notna().all(axis=None)
    for ending, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        assert not read(export(release, tmp_path / f"a.{ending}")[0]).duplicated([*keys, "metric"]).any()
    values = pd.DataFrame(json.loads(Path(export(release, tmp_path / "a.json")[0]).read_bytes())["dataValues"])
    assert not values.duplicated(["dataElement", "period", "orgUnit"]).any()
