import geopandas as gpd
import openpyxl
import pandas as pd

import malariacube
from malariacube.flows.inputs import read_inputs
from malariacube.schemas.errors import Findings
from support import run_inline
from support.burden import write_table


def test_every_facility_is_kept_and_those_in_no_unit_are_named(project, tmp_path):
    rows = [
        ("Norte", 0.9, 10.1),
        ("Sul", 0.1, 11.9),
        ("Blank", None, None),
        ("Zero", 0, 0),
        ("Far", 5, 30),
        ("Turned", 10.5, 0.5),
    ]
    project.settings["facilities"] = {"path": write_table(project, "clinics", rows, "name latitude longitude")}
    release = run_inline(project.write())

    table = release.table("facilities").set_index("name")
    assert table["unit_id"].dropna().to_dict() == {"Norte": "A0", "Sul": "B8"}
    assert table["status"].tolist() == ["placed"] * 2 + ["no coordinates"] * 2 + ["outside the units"] * 2
    warnings = "\n".join(release.manifest.warnings)
    assert "Blank (row 4) and Zero (row 5) have no coordinates" in warnings.replace("), ", ") and ")
    assert "Far (row 6) lie outside the units." in warnings
    assert "Turned (row 7) lie outside the units, but would lie inside" in warnings
    headings, *rows = openpyxl.load_workbook(malariacube.workbook(release, tmp_path / "plan.xlsx"))["Districts"].values
    counts = pd.DataFrame(rows, columns=headings).set_index("Code")["Facilities"]
    assert counts[counts > 0].to_dict() == {"A0": 1, "B8": 1}


def test_malawis_facilities_fall_in_the_districts_that_list_them(data, project):
    units = gpd.read_file(data / "local/boundaries/case_units.gpkg")
    units = units[units["iso3"] == "MWI"]
    project.units = units.assign(id=units["unit"], level=1)[["id", "level", "geometry"]]
    path = data / "local/subnational/malawi_facilities.csv"
    project.settings["units"] = project.settings["units"][1:]
    project.settings["facilities"] = {"path": str(path), "columns": {"name": "facility"}, "max_distance_km": 6}
    project.settings["population"] = {"path": str(data / "global/gpw_v4_population_count_rev11_2000_15_min.tif")}
    del project.settings["cases"], project.settings["covariates"]

    [facilities] = read_inputs(malariacube.load_settings(project.write()), Findings()).features

    listed = pd.read_csv(path)
    placed = facilities.table["status"] == "placed"
    assert (len(placed), placed.sum()) == (825, 606)
    assert (facilities.table["unit_id"] == listed["district"])[placed].mean() > 0.95
