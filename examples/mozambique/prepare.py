"""Copy Mozambique's monthly cases, districts and rasters to `inputs/`."""

import os
import shutil
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))
COPIES = {
    "casos.csv": "world/subnational/mozambique/harmonized_data.csv",
    "distritos.gpkg": "world/subnational/mozambique/districts.gpkg",
    "populacao.tif": "world/rasters/gpw_v4_population_2020_2pt5_min.tif",
    "vegetacao.tif": "world/rasters/NDVI_maximum.tif",
    "temperatura.tif": "global/wc2.1_10m_bio_1.tif",
    "chuva.tif": "global/wc2.1_10m_bio_12.tif",
}


def main(inputs: Path = HERE / "inputs") -> None:
    inputs.mkdir(exist_ok=True)
    for name, source in COPIES.items():
        shutil.copyfile(DATA / source, inputs / name)


if __name__ == "__main__":
    main()
