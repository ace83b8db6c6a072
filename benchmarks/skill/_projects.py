"""The real projects on which maps are validated, prepared in a temporary folder."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import geopandas as gpd
import pandas as pd
import tomli_w

from malariacube.flows.inputs import read_inputs
from malariacube.flows.validate import validate
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from skill import DATA, ROOT

_SCRATCH = tempfile.TemporaryDirectory(prefix="malariacube-skill-")
_WORLD = DATA / "world"
_RASTERS = {
    "population": {"path": str(_WORLD / "rasters/gpw_v4_population_2020_2pt5_min.tif"), "share": "area"},
    "covariates": {
        "temperature": str(DATA / "global/wc2.1_10m_bio_1.tif"),
        "rain": str(DATA / "global/wc2.1_10m_bio_12.tif"),
        "greenness": {"path": str(_WORLD / "rasters/NDVI_maximum.tif"), "crs": "EPSG:4326"},
    },
}
_NIGERIAN_ZONES = {
    "North Central": "Benue, Federal Capital Territory, Kogi, Kwara, Nasarawa, Niger, Plateau",
    "North East": "Adamawa, Bauchi, Borno, Gombe, Taraba, Yobe",
    "North West": "Jigawa, Kaduna, Kano, Katsina, Kebbi, Sokoto, Zamfara",
    "South East": "Abia, Anambra, Ebonyi, Enugu, Imo",
    "South South": "Akwa Ibom, Bayelsa, Cross River, Delta, Edo, Rivers",
    "South West": "Ekiti, Lagos, Ogun, Ondo, Osun, Oyo",
}


def held_out(config, scheme, overrides=None):
    """The validation flow in this process, as starting services would take longer than the work."""
    settings = load_settings(config, {"validation.scheme": scheme} | (overrides or {}))
    run = Run(Folder(settings.store))
    return validate(run, read_inputs(settings, run.findings))


def scores_of(validation):
    return validation.scores.set_index("score")


@cache
def example(name):
    folder = Path(_SCRATCH.name) / "examples" / name
    shutil.copytree(ROOT / "examples" / name, folder, ignore=shutil.ignore_patterns("out", "inputs"))
    environment = os.environ | {"MALARIACUBE_DATA": str(DATA)}
    subprocess.run([sys.executable, folder / "prepare.py"], env=environment, check=True, stdout=subprocess.DEVNULL)
    return folder / "run.toml"


def _project(name, levels, tables, settings):
    folder = Path(_SCRATCH.name) / name
    folder.mkdir()
    blocks = []
    for level, units in levels.items():
        units.to_parquet(folder / f"level_{level}.parquet")
        parent = {"parent": "parent"} if "parent" in units else {}
        blocks.append({"path": f"level_{level}.parquet", "level": level, "id": "id"} | parent)
    for block, table in tables.items():
        table.to_csv(folder / f"{block}.csv", index=False)
        settings[block] = {"path": f"{block}.csv"} | settings.get(block, {})
    (folder / "run.toml").write_text(
        tomli_w.dumps({"name": name, "store": "out", "units": blocks} | _RASTERS | settings)
    )
    return folder / "run.toml"


@cache
def peru():
    """The districts that report, in departments whose totals are their sums."""
    rows = pd.read_csv(_WORLD / "subnational/peru/health_peru.csv").assign(unit_id=lambda rows: rows["COD"].str[2:])
    rows = rows.rename(columns={"malaria_p_falciparum": "pf", "malaria_p_vivax": "pv"})
    rows = rows.melt(["unit_id", "year"], ["pf", "pv"], "species", "cases").dropna()
    both = pd.concat([rows, rows.assign(unit_id="D" + rows["unit_id"].str[:2])])
    cases = both.groupby(["unit_id", "year", "species"], as_index=False)["cases"].sum()
    shapes = gpd.read_file(_WORLD / "subnational/peru/districts.gpkg").rename(columns={"ubigeo": "id"})
    districts = shapes[shapes["id"].isin(rows["unit_id"])].assign(parent=lambda units: "D" + units["id"].str[:2])
    districts = districts[["id", "parent", "geometry"]]
    departments = districts.dissolve("parent").drop(columns="id").rename_axis("id").reset_index()
    settings = {"years": [2000, 2019], "species": ["pf", "pv"], "grid": {"resolution_arcmin": 7.5}}
    return _project("peru", {1: departments, 2: districts}, {"cases": cases}, settings)


@cache
def nigeria():
    """WHO's national total, and the household surveys' prevalence by rapid test in zones and states."""
    links = pd.read_csv(_WORLD / "ne_admin1_links.csv").query("table == 'surveys/nigeria_dhs_states.csv'")
    zone = {state: name for name, states in _NIGERIAN_ZONES.items() for state in states.split(", ")}
    states = gpd.read_file(_WORLD / "boundaries/ne_10m_admin_1.gpkg").merge(links)
    states = states.assign(id=states["unit"], parent=states["unit"].map(zone))[["id", "parent", "geometry"]]
    zones = states.dissolve("parent").drop(columns="id").rename_axis("id").reset_index().assign(parent="NGA")
    nation = gpd.GeoDataFrame({"id": ["NGA"]}, geometry=[zones.union_all()], crs=zones.crs)
    surveys = pd.read_csv(_WORLD / "surveys/nigeria_dhs_states.csv")
    surveys = surveys.rename(
        columns={"State": "unit_id", "Year": "year", "Malaria prevalence according to RDT": "prevalence"}
    )
    surveys = surveys[surveys["unit_id"].isin([*zone, *_NIGERIAN_ZONES]) & (surveys["year"] >= 2015)]
    surveys = surveys[["unit_id", "year", "prevalence"]].dropna()
    surveys = surveys.assign(species="pf", lower_age=0.5, upper_age=5, method="RDT")
    who = pd.read_csv(next((DATA / "national/who_wmr").glob("wmr2024f*.csv")))
    who = who[(who["Country/area"] == "Nigeria") & who["Year"].between(2015, 2021)]
    cases = pd.DataFrame({"unit_id": "NGA", "year": who["Year"], "species": "pf", "cases": who["Cases_Point"]})
    settings = {"years": [2015, 2021], "species": ["pf"], "grid": {"resolution_arcmin": 7.5}}
    tables = {"cases": cases, "prevalence": surveys}
    return _project("nigeria", {0: nation, 1: zones, 2: states}, tables, settings | {"prevalence": {"percent": True}})
