"""Join WHO's estimates to the ensemble's covariates, as `inputs/training.csv`, and say what was left out."""

import json
import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data")) / "national"
CODES = {
    "Congo": "COG",
    "Côte d’Ivoire": "CIV",
    "Democratic Republic of the Congo": "COD",
    "Gambia": "GMB",
    "Lao People’s Democratic Republic": "LAO",
    "United Republic of Tanzania": "TZA",
    "Venezuela (Bolivarian Republic of)": "VEN",
    "Yemen": "YEM",
}
"""Of the countries that the World Bank names otherwise."""


def annex(name: str) -> pd.DataFrame:
    codes = pd.read_csv(DATA / "world_bank/sp.pop.totl.csv").set_index("Country Name")["Country Code"].to_dict() | CODES
    rows = pd.read_csv(DATA / "who_wmr" / name)
    return rows.assign(unit_id=rows["Country/area"].str.replace(r"[\d, ]+$", "", regex=True).map(codes))


def falciparum_share() -> pd.Series:
    """Of all the cases with a species in 2010–2020."""
    rows = annex("wmr2021i_cases_by_species.csv").set_index(["unit_id", "Species"]).filter(regex=r"^20")
    counts = rows.apply(lambda cells: pd.to_numeric(cells.astype(str).str.replace(r"\D", "", regex=True))).sum(axis=1)
    counts = counts.groupby(level=[0, 1]).sum().unstack()
    falciparum = counts["Total P. falciparum"] + counts["Total mixed cases"]
    return falciparum / (falciparum + counts["Total P. vivax"])


def access() -> pd.DataFrame:
    rows = []
    for country in json.loads((DATA / "MAP_comm_historical.json").read_text()):
        for year in country["commodityDemand"]:
            seeking = sum(year["breakdown"]["nCareseekingUnder5"].values()) / year["breakdown"]["nTotalFeversUnder5"]
            act = sum(year["actDemand"].values())
            other = sum(year["nonActDemand"].values())
            drugs = seeking * act / (act + other or np.nan)
            young, positive = (sum(year["breakdown"][name].values()) for name in ("nTestedPosUnder5", "nTestedPos"))
            rows.append((country["countryIso3"], year["year"], seeking, drugs, young / (positive or np.nan)))
    table = pd.DataFrame(rows, columns=["unit_id", "year", "health_access", "drug_access", "under5_share"])
    return table.assign(under5_share=table.groupby("unit_id")["under5_share"].transform("median"))


def education() -> pd.Series:
    """Primary completion stands in for years of education. Gaps are filled within a country."""
    rows = pd.read_csv(DATA / "world_bank/se.prm.cmpt.zs.csv").pivot(
        index="Year", columns="Country Code", values="Value"
    )
    return rows.interpolate(limit_direction="both").unstack().rename_axis(["unit_id", "year"]).rename("education")


def estimates() -> pd.DataFrame:
    rows = annex("wmr2024f_estimates.csv").rename(columns={"Year": "year", "Deaths_Point": "deaths"})
    rows["population"] = rows["Population denominator for incidence and mortality rate"]
    share = rows["unit_id"].map(falciparum_share())
    share = share.mask(share.isna() & (rows["WHO Region"] == "AFRICAN"), 1)
    rows = rows.assign(cases=rows["Cases_Point"] * share, vivax_share=1 - share, region=rows["WHO Region"])
    return rows[["unit_id", "year", "region", "population", "cases", "deaths", "vivax_share"]]


def joined() -> pd.DataFrame:
    return access().merge(estimates(), how="left").join(education(), on=["unit_id", "year"])


def is_usable(table: pd.DataFrame) -> pd.Series:
    return table.drop(columns="under5_share").notna().all(axis=1) & (table["cases"] > table["deaths"])


def main() -> None:
    runpy.run_path(str(HERE.parent / "madagascar_classes/prepare.py"), run_name="__main__")
    table = joined()
    usable = is_usable(table)
    print(f"Left out, for a missing figure or no Pf cases: {table['unit_id'][~usable].value_counts().to_dict()}")
    (HERE / "inputs").mkdir(exist_ok=True)
    table[usable].to_csv(HERE / "inputs/training.csv", index=False)
    table[usable].query("unit_id == 'MDG'").drop(columns=["population", "cases", "deaths"]).to_csv(
        HERE / "inputs/conditions.csv", index=False
    )
    table[usable].query("unit_id != 'MDG'").to_csv(HERE / "inputs/training_without_madagascar.csv", index=False)


if __name__ == "__main__":
    main()
