"""Prepare the Madagascar example, and write the country's outline, classes and coverage to `inputs/`."""

import os
import runpy
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from rasterio.features import rasterize

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))


def main() -> None:
    runpy.run_path(str(HERE.parent / "madagascar/prepare.py"), run_name="__main__")
    inputs = HERE / "inputs"
    inputs.mkdir(exist_ok=True)
    districts = gpd.read_file(DATA / "madagascar/shapes/mdg_shapes.shp")
    districts[["geometry"]].dissolve().assign(id="MDG", name="Madagascar").to_file(inputs / "country.geojson")

    regions = pd.read_csv(DATA / "reference/map_pfpr_2_10_admin1_2020.csv", dtype={"id_1": str}).query("iso3c == 'MDG'")
    prevalence = districts["ID_1"].map(regions.set_index("id_1")["Micro.2.10_mean"])
    shapes = zip(districts.geometry, np.digitize(prevalence, [0, 0.1, 0.5, 0.75], right=True), strict=True)
    with rasterio.open(DATA / "madagascar/population.tif") as like:
        classes = rasterize(shapes, like.shape, fill=255, transform=like.transform, all_touched=True, dtype="uint8")
        with rasterio.open(inputs / "classes.tif", "w", **like.profile | {"dtype": "uint8", "nodata": 255}) as raster:
            raster.write(classes, 1)

    # Spraying is that of 1999–2003 in Korenromp et al. (2004, Table A6). WHO's 2024 report has everyone at risk.
    coverage = {"unit_id": "MDG", "households_sprayed": 128_000, "household_size": 4.9, "share_at_risk": 1}
    pd.DataFrame([coverage]).to_csv(inputs / "coverage.csv", index=False)


if __name__ == "__main__":
    main()
