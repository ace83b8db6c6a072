"""Write Kenya's border, surveys and rasters to `inputs/`."""

import os
import shutil
from pathlib import Path

import geopandas as gpd
import h5py
import numpy as np

from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))
COPIES = {
    "surveys.csv": "prevalence/kenya_pr.csv",
    "population_2000.tif": "global/gpw_v4_population_count_rev11_2000_15_min.tif",
    "temperature.tif": "global/wc2.1_10m_bio_1.tif",
    "rain.tif": "global/wc2.1_10m_bio_12.tif",
}


def main(inputs: Path = HERE / "inputs") -> None:
    inputs.mkdir(exist_ok=True)
    for name, source in COPIES.items():
        shutil.copyfile(DATA / source, inputs / name)
    countries = gpd.read_file(DATA / "global/ne_50m_admin_0_countries.json")
    kenya = countries.loc[countries["ISO_A3"] == "KEN", ["ISO_A3", "NAME", "geometry"]]
    kenya.to_file(inputs / "kenya.geojson")
    # The altitudes are bytes on a global 5′ grid, without georeferencing.
    grid = Grid.covering(tuple(kenya.total_bounds + [-1, -1, 1, 1]), 5)
    with h5py.File(DATA / "global/Altitude.h5") as file:
        coded = file["Altitude"][grid.top : grid.top + grid.height, grid.left : grid.left + grid.width]
    write_raster(inputs / "altitude.tif", np.where(coded == 255, np.nan, 28.0 * coded - 450), grid)


if __name__ == "__main__":
    main()
