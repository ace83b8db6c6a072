"""Write the 41 countries of Camponovo et al.'s Table S3 to `inputs/countries.csv`, in the `severe` command's layout."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))
ODDS_RATIO = 2.09
TYPICAL_FATALITY = 0.08


def indicator(name: str, year: int) -> pd.Series:
    rows = pd.read_csv(DATA / f"national/world_bank/{name}.csv")
    return rows[rows["Year"] == year].set_index("Country Code")["Value"]


def implied_fatality(row: pd.Series) -> float:
    """The table omits Qh. Equation 12 is a quadratic in it, except where every severe case is admitted."""
    deaths = row["deaths_reported"]
    admitted = row["admitted_severe"]
    outside = row["severe_da"] - row["admitted_severe"]
    if outside <= 0:
        return TYPICAL_FATALITY
    more = ODDS_RATIO - 1
    return np.roots([admitted * more, outside * ODDS_RATIO + admitted - deaths * more, -deaths]).max()


def main() -> None:
    paper = pd.read_csv(DATA / "reference/camponovo_table_s3.csv")
    code = paper["code"].str.upper()
    table = {
        "unit_id": code,
        "country": paper["country"],
        "population": code.map(indicator("sp.pop.totl", 2014)),
        "deaths_reported": paper["deaths_reported"],
        "severe_modelled": paper["severe_pb"],
        "severe_admitted": paper["admitted_severe"],
        "fatality_inpatient": paper.apply(implied_fatality, axis=1),
        "admitted_all": paper["admitted_all"],
        "dtp3": code.map(indicator("sh.imm.idpt", 2015)) / 100,
        "printed_deaths_pb": paper["deaths_pb"],
        "printed_deaths_da": paper["deaths_da"],
    }
    (HERE / "inputs").mkdir(exist_ok=True)
    pd.DataFrame(table).to_csv(HERE / "inputs/countries.csv", index=False)


if __name__ == "__main__":
    main()
