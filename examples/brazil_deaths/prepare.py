"""Prepare the Brazil example, and write its states' deaths to `inputs/`."""

import os
import runpy
from pathlib import Path

import geopandas as gpd
import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))


def main() -> None:
    runpy.run_path(str(HERE.parent / "brazil/prepare.py"), run_name="__main__")
    states = gpd.read_file(HERE.parent / "brazil/inputs/states.geojson")
    ids = dict(zip(states["nam_stt"].str.replace(" ", ""), states["id"], strict=True))  # the table has "MatoGrosso"
    rows = pd.read_csv(DATA / "brazil/cases/Dataset_Mortes_AmazLegal.csv", encoding="latin-1")
    (HERE / "inputs").mkdir(exist_ok=True)
    deaths = pd.DataFrame({"unit_id": rows["UF"].map(ids), "year": rows["Ano"], "deaths": rows["Mortes"]})
    deaths.to_csv(HERE / "inputs/deaths.csv", index=False)


if __name__ == "__main__":
    main()
