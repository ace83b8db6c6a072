"""Write the Legal Amazon's boundaries, cases and rasters to `inputs/`, and say what was left out."""

import os
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))
BRAZIL = DATA / "brazil"


def read_counts(name: str) -> pd.DataFrame:
    rows = pd.read_csv(BRAZIL / "cases" / name, sep=" ", encoding="latin-1", dtype={"MUN_INFE": str})
    return rows.rename(columns={"year_notif": "year"})


def falciparum_share() -> pd.Series:
    """Each year's share of the results other than pure Pv that have Pf in them."""
    results = pd.read_csv(BRAZIL / "cases/09_tipm_data.csv", sep=";", decimal=",").query("tipo_pl != 'Vivax'")
    has_pf = ~results["tipo_pl"].isin(["Malariae", "Ovale", "Não Falciparum"])
    return results[has_pf].groupby("ano")["n"].sum() / results.groupby("ano")["n"].sum()


def cases(states: gpd.GeoDataFrame, towns: gpd.GeoDataFrame) -> pd.DataFrame:
    by_town = read_counts("Dataset_PercVivax.csv").rename(columns={"MUN_INFE": "unit_id"})
    placed = by_town["unit_id"].isin(towns["id"])
    print(f"{by_town['total'][~placed].sum()} cases have no municipality's polygon, and count only for their state.")
    by_state = read_counts("Dataset_PercVivax_uf.csv")
    by_state["unit_id"] = by_state["uf"].map(states.set_index("nam_stt")["id"])
    # A repeated municipality-year is a few more cases filed under a wrong state, so the rows are added.
    counts = pd.concat([by_state, by_town[placed]]).groupby(["unit_id", "year"])[["count_vivax", "total"]].sum()
    # Zeros are never written. The run's `missing = "zero"` supplies the municipalities', and this the states'.
    every_state_year = pd.MultiIndex.from_product([states["id"], counts.index.levels[1]], names=counts.index.names)
    counts = counts.reindex(counts.index.union(every_state_year), fill_value=0).reset_index()
    pf = ((counts["total"] - counts["count_vivax"]) * counts["year"].map(falciparum_share())).round(2)
    both = [counts.assign(species="pf", cases=pf), counts.assign(species="pv", cases=counts["count_vivax"])]
    return pd.concat(both)[["unit_id", "year", "species", "cases"]]


def main() -> None:
    inputs = HERE / "inputs"
    inputs.mkdir(exist_ok=True)
    states = gpd.read_file(BRAZIL / "states/01_estados_aml.shp")
    states["id"] = states["cod_stt"].astype(int).astype(str)
    states.to_file(inputs / "states.geojson")
    towns = pd.concat(map(gpd.read_file, sorted((BRAZIL / "municipalities").glob("*.json"))))
    towns = towns.assign(state=towns["id"].str[:2], id=towns["id"].str[:6])  # the seventh digit is a check
    towns[["id", "name", "state", "geometry"]].to_file(inputs / "municipalities.geojson")
    cases(states, towns).to_csv(inputs / "cases.csv", index=False)
    shutil.copyfile(DATA / "global/gpw_v4_population_count_rev11_2000_15_min.tif", inputs / "population_2000.tif")
    for source in BRAZIL.glob("covariates/bio*.tif"):  # the elevation raster misses eastern Maranhão
        shutil.copyfile(source, inputs / source.name)


if __name__ == "__main__":
    main()
