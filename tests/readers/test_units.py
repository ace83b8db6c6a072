"""Boundaries as people save them, their hierarchy, and rows matched to them."""

import gzip
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import box

from malariacube.flows.inputs import read_inputs
from malariacube.readers.boundaries.levels import read_boundaries
from malariacube.readers.boundaries.units import Units, read_units
from malariacube.readers.settings import load_settings
from malariacube.readers.tables.cases import match_units, read_cases
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.geofiles import UnitsFile


def frame(*rows):
    return gpd.GeoDataFrame(rows, columns=["id", "name", "geometry"], crs=4326)


CLEAN = frame(("007", "Ségou", box(-6, 13, -5, 14)), ("NA", "Mopti", box(-5, 13, -4, 14)))


def saved(folder, units=CLEAN, name="units.geojson", **options):
    units.to_parquet(folder / name) if name.endswith("parquet") else units.to_file(folder / name, **options)
    return {"path": folder / name}


def without(folder, ending, **options):
    file = saved(folder, name="units.shp", **options)
    (folder / f"units.{ending}").unlink()
    return file


def zipped(folder, *names):
    saved(folder, name="units.shp")
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in folder.glob("units.*"):
            for name in names:
                archive.writestr(name + part.suffix, part.read_bytes())
    return {"path": folder / "all.zip"}


def gzipped(path):
    path.with_suffix(".geojson.gz").write_bytes(gzip.compress(path.read_bytes()))
    return {"path": path.with_suffix(".geojson.gz")}


def two_layers(folder):
    saved(folder, CLEAN[:1], "units.gpkg", layer="one")
    return saved(folder, name="units.gpkg", layer="both")


def retyped(folder, change):
    path = saved(folder)["path"]
    path.write_bytes(change(path.read_text(encoding="utf-8")))
    return {"path": path}


def read(file):
    findings = Findings()
    return read_boundaries(UnitsFile(level=1, **{"id": "id", "name": "name"} | file), findings), str(
        findings.warnings + findings.notes
    )


HALVES = ("007", "Ségou", box(-6, 13, -5.5, 14)), CLEAN.iloc[1].tolist(), ("007", None, box(-5.5, 13, -5, 14))
VARIANTS = {
    **{end: lambda f, end=end: saved(f, name=f"units.{end}") for end in ("geojson", "shp", "gpkg", "parquet")},
    "zipped": lambda f: zipped(f, "units"),
    "zipped on a Mac": lambda f: zipped(f, "a folder/Units", "__MACOSX/a folder/._Units"),
    "one of several in a zip": lambda f: zipped(f, "adm1", "adm2") | {"layer": "adm2"},
    "a chosen layer": lambda f: two_layers(f) | {"layer": "both"},
    "undeclared UTF-8": lambda f: without(f, "cpg"),
    "undeclared Latin-1": lambda f: without(f, "cpg", encoding="latin1"),
    "a CRS in the settings": lambda f: without(f, "prj") | {"crs": "EPSG:4326"},
    "Latin-1 GeoJSON": lambda f: retyped(f, lambda text: text.encode("cp1252")) | {"encoding": "cp1252"},
    "letter case": lambda f: saved(f) | {"id": "ID"},
    "projected": lambda f: saved(f, CLEAN.to_crs(3857), "units.gpkg"),
    "heights": lambda f: saved(f, CLEAN.set_geometry(CLEAN.force_3d(5))),
    "0 to 360": lambda f: saved(f, CLEAN.set_geometry(CLEAN.translate(360))),
    "gzipped": lambda f: gzipped(saved(f)["path"]),
    "chosen rows": lambda f: (
        saved(f, pd.concat([CLEAN.assign(adm0=466), CLEAN.assign(adm0=4)])) | {"only": {"ADM0": 466}}
    ),
    "several rows for a unit": lambda f: saved(f, frame(*HALVES)),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(tmp_path, variant):
    units, _ = read(VARIANTS[variant](tmp_path))
    assert units[["unit_id", "name"]].to_numpy().tolist() == [["007", "Ségou"], ["NA", "Mopti"]]
    assert shapely.area(units.geometry.to_numpy() ^ CLEAN.geometry.to_numpy()).max() < 1e-9


@pytest.mark.parametrize(
    ("shape", "crs"),
    [
        (box(179, -17, 181, -16), 4326),
        (box(-181, -17, -179, -16), 4326),
        (shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]), 4326),
        (box(179, -17, 180, -16) | box(-180, -17, -179, -16), 4326),
        (box(179, -17, 181, -16), 3832),
    ],
)
def test_the_date_line_cuts_a_unit_in_two(tmp_path, shape, crs):
    units, _ = read(saved(tmp_path, frame(("FJ", "Fiji", shape)).to_crs(crs), "units.gpkg"))
    assert (units.geometry[0] ^ (box(179, -17, 180, -16) | box(-180, -17, -179, -16))).area < 1e-8


def test_a_band_round_the_globe_is_left_alone(tmp_path):
    assert read(saved(tmp_path, frame(("A", "Tropics", box(-180, -23, 180, 23)))))[0].geometry[0].area == 360 * 46


def test_invalid_polygons_are_repaired_without_losing_land(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    island_as_hole = shapely.Polygon(box(3, 0, 4, 1).exterior, [box(5, 0, 7, 1).exterior])
    units, warnings = read(saved(tmp_path, frame(("A", "a", bow_tie), ("B", "b", island_as_hole))))
    assert shapely.area(units.geometry.to_numpy()).tolist() == [2, 3]
    assert "repaired 2 invalid polygons (A, B)" in warnings


def test_a_town_drawn_over_its_district_is_cut_out(tmp_path):
    units, warnings = read(saved(tmp_path, frame(("D", "d", box(0, 0, 4, 4)), ("T", "t", box(1, 1, 2, 2)))))
    assert shapely.area(units.geometry.to_numpy()).tolist() == [15, 1]
    assert "units T overlap" in warnings


FAULTS = {
    "no coordinate reference system": lambda f: without(f, "prj"),
    "is not UTF-8": lambda f: retyped(f, lambda text: text.encode("cp1252")),
    "1 geometries outside": lambda f: retyped(f, lambda text: text.replace('"Feature"', '"feature"', 1).encode()),
    "lacks its .dbf": lambda f: without(f, "dbf"),
    "cannot be read as boundaries": lambda f: without(f, "shx"),
    "layers one, both": two_layers,
    "holds adm.*`layer`": lambda f: zipped(f, "adm1", "adm2"),
    "no column code; its columns are id, name": lambda f: saved(f) | {"id": "code"},
    "not longitudes and latitudes": lambda f: saved(f, CLEAN.to_crs(3857).set_crs(4326, allow_override=True)),
    r"different name \(Ségou, Mopti\)": lambda f: saved(f, CLEAN.assign(id="-99")),
    "feature 2: has no `id`": lambda f: saved(f, CLEAN.assign(id=["A", None])),
    "whose name is Gao": lambda f: saved(f) | {"only": {"name": ["Mopti", "Gao"]}},
    "holds no polygons": lambda f: saved(f, CLEAN.set_geometry(CLEAN.boundary)),
    "unit ML: overlaps units": lambda f: saved(f, pd.concat([CLEAN, frame(("ML", "Mali", box(-6, 13, -4, 14)))])),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(tmp_path, message):
    file = FAULTS[message](tmp_path)
    with pytest.raises(InputError, match=message):
        read(file)


@pytest.mark.parametrize("limit", ["UNPACKED_BYTES", "ARCHIVE_MEMBERS", "FEATURES"])
def test_limits_of_size(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="too large"):
        read(zipped(tmp_path, "units"))


def test_the_hierarchy_comes_from_the_geometry_despite_rough_borders(project):
    districts = project.units["level"] == 1
    project.units.loc[districts, "geometry"] = project.units[districts].translate(0.02, 0.01)
    table = read_units(load_settings(project.write()), Findings()).table
    assert table["unit_id"].tolist() == [country + end for country in "AB" for end in ("", *"012345678")]
    assert table["parent_id"].tolist() == [parent for country in "AB" for parent in ("", *country * 9)]


def test_a_named_parent_overrules_the_geometry_and_must_exist(project):
    project.units["parent"] = np.where(project.units["id"] == "A8", "B", project.units["id"].str[0])
    project.settings["units"][1]["parent"] = "parent"
    table = read_units(load_settings(project.write()), Findings()).table
    assert table.set_index("unit_id")["parent_id"]["A8"] == "B"
    project.units.loc[project.units["id"] == "A8", "parent"] = "C"
    with pytest.raises(InputError, match="unit A8: its parent C"):
        read_units(load_settings(project.write()), Findings())


@pytest.mark.parametrize("unit_id", ["all", "Total"])
def test_a_real_unit_is_never_taken_for_a_total(project, unit_id):
    project.units["id"] = project.units["id"].replace("A", unit_id)
    project.cases["unit_id"] = project.cases["unit_id"].replace("A", unit_id)
    settings, findings = load_settings(project.write()), Findings()
    assert len(read_cases(settings.cases, settings, read_units(settings, findings), findings)) == 20
    assert not findings.warnings


def test_too_fine_a_grid_is_refused_whatever_the_workers_memory(project):
    settings = load_settings(project.write(), {"grid.resolution_arcmin": 0.001, "cluster.worker_memory": "1000TB"})
    with pytest.raises(InputError, match="limit of .* pixels.*resolution_arcmin"):
        read_inputs(settings, Findings())


KNOWN = pd.DataFrame(
    [
        ("1", 1, "Kayes"),
        ("1", 2, "Kayes"),
        ("007", 2, "Ségou"),
        ("8", 2, "San"),
        ("9", 2, "San"),
        ("X", 2, "Toliary-I"),
    ],
    columns=["unit_id", "level", "name"],
)


def matched(text, level=None):
    findings = Findings()
    rows = pd.DataFrame({"unit_id": [text], "level": pd.array([level], "Int64")}, index=[2])
    table = match_units(rows, Units(KNOWN), "cases.csv", findings)
    findings.stop_on_problems()
    return table["unit"].item(), bool(findings.notes)


@pytest.mark.parametrize(
    ("text", "level", "unit", "said"),
    [
        ("007", None, 2, False),
        ("7", None, 2, True),
        ("1", 2, 1, False),
        ("SEGOU", None, 2, True),
        ("Kayes", 1, 0, True),
        ("toliary i", 2, 5, True),
    ],
)
def test_units_match_by_id_or_openly_by_name(text, level, unit, said):
    assert matched(text, level) == (unit, said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Segu", "no boundary.*nearest are Ségou"),
        ("Toliary II", "no boundary.*nearest are Toliary-I"),
        ("San", "could be unit 8 .* unit 9"),
        ("1", "is at level 1, 2"),
    ],
)
def test_a_unit_is_never_guessed(text, message):
    with pytest.raises(InputError, match=f"cases.csv, row 2: .*{message}"):
        matched(text)
