"""Copy Madagascar's boundaries and rasters to `inputs/`, and turn the boundaries' counts into a case table."""

import os
import shutil
from pathlib import Path

import geopandas as gpd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data")) / "madagascar"
RASTERS = ["population.tif", "covariates/Elevation.tif", "covariates/EVI.tif", "covariates/LSTmean.tif"]


def main() -> None:
    inputs = HERE / "inputs"
    inputs.mkdir(exist_ok=True)
    for source in [*(DATA / "shapes").iterdir(), *(DATA / name for name in RASTERS)]:
        shutil.copyfile(source, inputs / source.name)
    districts = gpd.read_file(inputs / "mdg_shapes.shp")
    # `inc` is a count, not a rate. Its species is not stated; nearly all of the country's malaria is Pf.
    cases = districts[["ID_2", "inc"]].set_axis(["unit_id", "cases"], axis=1).assign(year=2016, species="pf")
    cases.to_csv(inputs / "cases.csv", index=False)


if __name__ == "__main__":
    main()
