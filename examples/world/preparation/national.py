"""WHO's estimates and counts by species, and the World Bank's populations, under ISO codes."""

import pandas as pd

from preparation import CONTEXT, DATA, letters

CODES = {
    "Bolivia (Plurinational State of)": "BOL",
    "Congo": "COG",
    "Democratic People’s Republic of Korea": "PRK",
    "Democratic Republic of the Congo": "COD",
    "Egypt": "EGY",
    "French Guiana": "GUF",
    "Gambia": "GMB",
    "Iran (Islamic Republic of)": "IRN",
    "Kyrgyzstan": "KGZ",
    "Lao People’s Democratic Republic": "LAO",
    "Republic of Korea": "KOR",
    "Somalia": "SOM",
    "Turkey": "TUR",
    "United Republic of Tanzania": "TZA",
    "Venezuela (Bolivarian Republic of)": "VEN",
    "Yemen": "YEM",
}
"""Of the countries that the World Bank names otherwise."""
SPECIES = {"Total P. falciparum": "pf", "Total P. vivax": "pv", "Total mixed cases": "mixed"}
COUNTED = SPECIES | {"Indigenous cases": "all"}


def _world_bank() -> pd.DataFrame:
    return pd.read_csv(DATA / "national/world_bank/sp.pop.totl.csv")


def _annex(name: str) -> pd.DataFrame:
    codes = _world_bank().set_index("Country Name")["Country Code"].to_dict() | CODES
    rows = pd.read_csv(DATA / "national/who_wmr" / name)
    return rows.assign(unit_id=rows["Country/area"].map(letters).map({letters(n): code for n, code in codes.items()}))


def estimates() -> pd.DataFrame:
    rows = _annex("wmr2024f_estimates.csv")
    if len(unknown := rows.loc[rows["unit_id"].isna(), "Country/area"].unique()):
        raise SystemExit(f"No ISO code is known for {list(unknown)}. Add them to CODES.")
    return rows.rename(columns=lambda column: column.lower().removesuffix("_point"))


def cases(estimated: pd.DataFrame) -> pd.DataFrame:
    return estimated[["unit_id", "year", "cases", "cases_lower", "cases_upper"]].assign(species="both", basis="total")


def deaths(estimated: pd.DataFrame) -> pd.DataFrame:
    return estimated[["unit_id", "year", "deaths", "deaths_lower", "deaths_upper"]]


def population(estimated: pd.DataFrame) -> pd.DataFrame:
    """WHO's own denominator counts only the people at risk, so the World Bank's figure is used."""
    rows = _world_bank().rename(columns={"Country Code": "unit_id", "Year": "year", "Value": "population"})
    print(f"No national population, so the raster's stands: {set(estimated['unit_id']) - set(rows['unit_id'])}")
    return rows.merge(estimated[["unit_id", "year"]])[["unit_id", "year", "population"]]


def ages(estimated: pd.DataFrame) -> pd.DataFrame:
    rows = pd.read_csv(CONTEXT / "national/population_by_age_2000_2030.csv").rename(columns={"iso3": "unit_id"})
    rows = rows.merge(estimated[["unit_id", "year"]])
    bins = {
        "under5": rows["age_0"] + rows["age_1_4"],
        "5to14": rows["age_5_9"] + rows["age_10_14"],
        "15plus": rows["age_15_plus"],
    }
    return rows[["unit_id", "year"]].assign(**bins)


def species() -> pd.DataFrame:
    """The 2024 annex, and the 2021 annex for the years before it starts."""
    editions = []
    for name, years in (("wmr2021i", range(2010, 2015)), ("wmr2024i", range(2015, 2024))):
        rows = _annex(f"{name}_cases_by_species.csv").dropna(subset="unit_id")  # parts of Tanzania, and Mayotte
        rows = rows[rows["Species"].isin(COUNTED)].assign(species=rows["Species"].map(COUNTED))
        editions.append(rows.melt(["unit_id", "species"], [str(year) for year in years], "year"))
    counts = pd.concat(editions)
    counts["value"] = pd.to_numeric(counts["value"].astype(str).str.replace(r"\.0$|\D", "", regex=True))
    by_species = counts.pivot(index=["unit_id", "year"], columns="species", values="value")
    leaves_no_vivax = by_species["pf"] + by_species["mixed"].fillna(0) >= by_species["all"]
    by_species.loc[leaves_no_vivax & by_species["pv"].isna(), "pv"] = 0
    by_species = by_species.drop(("GAB", "2010"))  # a quarter P. vivax, among people who are Duffy negative
    return by_species[list(SPECIES.values())].dropna(how="all").reset_index()
