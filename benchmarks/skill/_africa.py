"""The world's example, cut down to P. falciparum south of the Sahara."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd

from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.planning.plan import Plans
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.schemas.settings import RunSettings
from malariacube.store.folder import Folder
from skill import ROOT

EXAMPLE = ROOT / "examples/world"
REGIONS = ("west_and_central_africa", "east_and_southern_africa")
_LEVELS = ("countries", "provinces", "districts")
_TABLES = {
    "cases.path": "cases",
    "cases.species_counts": "species",
    "population.totals": "population",
    "prevalence.path": "prevalence",
}


def african_plans(folder: Path, overrides: dict, regions: Sequence[str] = REGIONS) -> tuple[Run, Plans]:
    settings = african_settings(folder, overrides, regions)
    run = Run(Folder(settings.store))
    inputs = read_inputs(settings, run.findings)
    run.findings.stop_on_problems()
    return run, make_plans(run, inputs)


def african_settings(folder: Path, overrides: dict, regions: Sequence[str] = REGIONS) -> RunSettings:
    """`folder` gets the store, and the example's tables without the rows of other countries."""
    inputs = EXAMPLE / "inputs"
    if not inputs.exists():
        subprocess.run([sys.executable, EXAMPLE / "prepare.py"], check=True)
    folder.mkdir(parents=True, exist_ok=True)
    every_country = gpd.read_parquet(inputs / "countries.parquet")
    countries = every_country["id"][every_country["region"].isin(regions)]
    chosen = {"store": str(folder / "out"), "species": ["pf"], "grid.resolution_arcmin": 10, "units": []}
    chosen["population.fallback"] = [{"path": str(inputs / "population_2000_coarse.tif")}]
    unit_ids = set()
    for level, name in enumerate(_LEVELS):
        shapes = gpd.read_parquet(inputs / f"{name}.parquet")
        shapes = shapes[shapes["parent" if level else "id"].isin(unit_ids if level else countries)]
        shapes.to_parquet(folder / f"{name}.parquet")
        unit_ids |= set(shapes["id"])
        columns = {"parent": "parent"} if level else {"region": "region"}
        chosen["units"].append(
            {"path": str(folder / f"{name}.parquet"), "level": level, "id": "id", "name": "name"} | columns
        )
    for setting, path in {**_TABLES, "limits.pf.free": "../free"}.items():
        rows = pd.read_csv(inputs / f"{path}.csv")
        chosen[setting] = str(folder / f"{Path(path).name}.csv")
        rows[rows["unit_id"].isin(unit_ids)].to_csv(chosen[setting], index=False)
    settings = load_settings(EXAMPLE / "run.toml", chosen | overrides)
    kept = {"limits": {"pf": settings.limits["pf"]}, "regions": {name: settings.regions[name] for name in regions}}
    return settings.model_copy(update={"ages": None, "deaths": None} | kept)
