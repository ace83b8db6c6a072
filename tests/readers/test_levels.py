"""Files of several admin levels, as their publishers lay them out, and features with no polygon."""

import json
import zipfile

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from shapely import box

from malariacube.readers.boundaries.levels import describe
from malariacube.readers.boundaries.units import read_units
from malariacube.readers.settings import load_settings
from malariacube.readers.tables.cases import read_cases
from malariacube.schemas.errors import Findings, InputError

PATHS = {0: [("X",)], 1: [("X", "X1")], 2: [("X", "X1", "X11"), ("X", "X1", "X12")]}
SHAPES = {0: [box(10, 0, 12, 1)], 1: [box(10, 0, 12, 1)], 2: [box(10, 0, 11, 1), box(11, 0, 12, 1)]}
WHOLE = [["X", 0, ""], ["X1", 1, "X"], ["X11", 2, "X1"], ["X12", 2, "X1"]]
PUBLISHERS = {
    "GADM": ("gadm41_X_{}.shp", "GID_{}", "NAME_{}"),
    "GADM as GeoJSON": ("gadm41_X_{}.json", "GID_{}", "NAME_{}"),
    "HDX": ("x_admbnda_adm{}_gov_20231215.shp", "ADM{}_PCODE", "ADM{}_FR"),
    "newer HDX": ("x_admin{}.geojson", "adm{}_pcode", "adm{}_name"),
}


def layer(level, id_column, name_column):
    columns = {id_column.format(n): [path[n] for path in PATHS[level]] for n in range(level + 1)}
    columns |= {name_column.format(n): [f"Name {path[n]}" for path in PATHS[level]] for n in range(level + 1)}
    return gpd.GeoDataFrame(columns, geometry=SHAPES[level], crs=4326)


def archive(folder, publisher, levels=(0, 1, 2)):
    (files := folder / "files").mkdir()
    name, *columns = PUBLISHERS[publisher]
    for level in levels:
        layer(level, *columns).to_file(files / name.format(level), driver="GeoJSON" if "json" in name else None)
    finest = layer(2, *columns)
    finest.set_geometry(finest.boundary).to_file(files / "x_admbndl_admALL.shp")
    with zipfile.ZipFile(folder / "all.zip", "w") as packed:
        for file in files.iterdir():
            packed.write(file, f"x/{file.name}")
    return "all.zip"


def read(project, *blocks):
    project.settings["units"], findings = list(blocks), Findings()
    units = read_units(load_settings(project.write()), findings)
    return units.table[["unit_id", "level", "parent_id"]].to_numpy().tolist(), " ".join(findings.warnings)


@pytest.mark.parametrize("publisher", PUBLISHERS)
def test_an_archive_is_read_whole_at_its_true_levels(project, publisher):
    path = archive(project.folder, publisher)
    assert read(project, {"path": path}) == (WHOLE, "")
    assert read(project, *({"path": path} | block for block in describe(str(project.folder / path))))[0] == WHOLE
    assert read(project, {"path": path, "level": 2})[0] == [["X11", 2, ""], ["X12", 2, ""]]


def test_a_level_may_be_missing(project):
    rows, _ = read(project, {"path": archive(project.folder, "GADM", (0, 2))})
    assert rows == [["X", 0, ""], ["X11", 2, "X"], ["X12", 2, "X"]]


def test_the_layers_of_a_geopackage_are_its_levels_unless_two_are_alike(project):
    for level in (2, 0, 1):
        layer(level, "GID_{}", "NAME_{}").to_file(project.folder / "x.gpkg", layer=f"ADM_ADM_{level}")
    assert read(project, {"path": "x.gpkg"})[0] == WHOLE
    layer(2, "GID_{}", "NAME_{}").to_file(project.folder / "x.gpkg", layer="older")
    with pytest.raises(InputError, match="holds ADM_ADM_2, older, which are all of level 2"):
        read(project, {"path": "x.gpkg"})


def test_a_plain_file_must_be_told_its_level_and_ids(project):
    with pytest.raises(InputError, match="does not tell its admin levels.*Set `level` and `id`"):
        read(project, {"path": "level_1.geojson"})


def org_units(folder, country):
    rows = [("X", 1, "", country), ("X11", 2, "X", SHAPES[2][0]), ("X12", 2, "X", SHAPES[2][1])]
    rows += [("Clinic", 3, "X11", shapely.Point(10.5, 0.5)), ("Post", 3, "X12", None)]
    features = [
        {
            "type": "Feature",
            "id": unit_id,
            "properties": {"name": f"Name {unit_id}", "level": str(level), "parent": parent},
            "geometry": shape and shapely.geometry.mapping(shape),
        }
        for unit_id, level, parent, shape in rows
    ]
    (folder / "dhis2.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"path": "dhis2.geojson"}


@pytest.mark.parametrize("country", [SHAPES[0][0], None])
@pytest.mark.parametrize("how", ["bare", "described", "by its finest level"])
def test_dhis2s_file_of_all_levels(project, country, how):
    file = org_units(project.folder, country)
    blocks = {"bare": [{}], "described": describe(str(project.folder / file["path"]))}
    rows, warnings = read(project, *(file | block for block in blocks.get(how, [{"level": 2, "id": "id"}])))
    assert rows == [["X", 1, ""], ["X11", 2, "X"], ["X12", 2, "X"]]
    assert warnings.count("2 features have no polygon, and were left out (Name Clinic, Name Post)") == 1


def test_a_feature_with_no_polygon_does_not_hide_a_malformed_one(project):
    path = project.folder / org_units(project.folder, SHAPES[0][0])["path"]
    path.write_text(path.read_text().replace('"Feature"', '"feature"', 1))
    with pytest.raises(InputError, match="1 geometries outside any valid feature"):
        read(project, {"path": path.name})


def test_a_feature_with_no_polygon_may_have_no_cases(project):
    project.units.loc[project.units["id"] == "A4", "geometry"] = None

    def cases(count):
        project.cases["cases"] = project.cases["cases"].mask(project.cases["unit_id"] == "A4", count)
        settings, findings = load_settings(project.write()), Findings()
        table = read_cases(settings.cases, settings, read_units(settings, findings), findings)
        findings.stop_on_problems()
        return len(table), " ".join(findings.warnings)

    for count in (0, pd.NA):
        rows, warnings = cases(count)
        assert rows == 19 and "were left out (A4)" in warnings
    with pytest.raises(InputError, match="cases.csv, row 6: unit A4 has no polygon"):
        cases(7)
