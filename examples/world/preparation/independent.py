"""The further inputs of `independent.toml`, which go to `inputs/independent/`."""

import runpy
from pathlib import Path

import geopandas as gpd
import pandas as pd

from preparation import DATA, EXAMPLES, WORLD, letters, rasters, reported
from preparation.reported import ANNEXES, KEYS
from preparation.units import ISO

BEFORE_ACTS = 2003
"""A year in which Africa is taken to have had no artemisinin combinations yet."""
SPRAYING_YEARS = (2000, 2005, 2010, 2015)
TREATMENT_YEARS = (BEFORE_ACTS, 2010, 2015, 2020)
SEVERE_YEAR = 2014
PROVINCES = {
    "Oromia": "Oromiya",
    "Southern_Peoples": "Southern Nations, Nationalities and Peoples",
    "Maccarthy_Island": "Central River",
    "Amajyaruguru": "Northern",
    "Amajyepfo": "Southern",
    "Iburasirazuba": "Eastern",
    "Iburengerazuba": "Western",
    "Umujyi_wa_Kigali": "Kigali City",
}
"""Natural Earth's names for the sprayed provinces that it names otherwise."""


def write_all(folder: Path, outlines: gpd.GeoDataFrame, local_cases: pd.DataFrame, local_species: pd.DataFrame) -> None:
    """`outlines` are the countries'."""
    regions = ANNEXES["regions"]()
    countries = regions[regions["unit_id"].isin(outlines["id"])]
    reporting = countries[~countries["unit_id"].isin(reported.by_surveys())]
    ANNEXES["write_care_seeking"](folder, countries)
    conditions = _conditions().merge(countries[["unit_id"]])
    tables = {
        "reports": pd.concat(
            [reported.national_reports(reporting), reported.local_reports(local_cases, local_species)]
        ),
        "pv_shares": reported.vivax_shares(),
        "pf_shares": reported.falciparum_shares().merge(reporting[["unit_id"]]),
        "conditions": conditions,
        "reported_deaths": _training(conditions.merge(reporting[["unit_id"]])),
        "hospitals": _hospitals(),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
        print(f"independent/{name}.csv: {len(table):,} rows")
    for year in TREATMENT_YEARS:
        coverage = conditions[conditions["year"] == year].set_index("unit_id")["drug_access"]
        rasters.write(folder / f"treatment_{year}.tif", rasters.painted(outlines.set_index("id").geometry, coverage))
    _write_spraying(folder)


def _conditions() -> pd.DataFrame:
    """Care-seeking, drugs and education by country and year. Before ACTs, care is sought as in 2010."""
    readers = runpy.run_path(str(EXAMPLES / "who_deaths/prepare.py"))
    rows = readers["access"]().drop(columns="under5_share").dropna()
    earlier = rows[rows["year"] == 2010].assign(year=BEFORE_ACTS, drug_access=0.0)
    rows = pd.concat([earlier, rows]).join(readers["education"](), on=KEYS)
    act_share = rows["drug_access"] / rows["health_access"]
    return rows.assign(care_seeking=rows["health_access"], act_share=act_share, other_share=1 - act_share)


def _training(conditions: pd.DataFrame) -> pd.DataFrame:
    """Reported deaths beside reported, locally acquired P. falciparum cases."""
    population = ANNEXES["bank"]("sp.pop.totl").set_index(KEYS)["value"].rename("population")
    counts = pd.concat([reported.deaths(), reported.observatory("PF_INDIG").rename("cases"), population], axis=1)
    rows = conditions[[*KEYS, "education", "drug_access", "health_access"]].join(counts, on=KEYS).dropna()
    is_usable = rows["cases"] > rows["deaths"]
    print(f"Left out of the deaths, with no more Pf cases than deaths: {sorted(set(rows['unit_id'][~is_usable]))}")
    return rows[is_usable]


def _hospitals() -> pd.DataFrame:
    """The admissions of Camponovo et al.'s Table S3. Its deaths and its severe cases are left to the maps."""
    implied_fatality = runpy.run_path(str(EXAMPLES / "severe_africa/prepare.py"))["implied_fatality"]
    paper = pd.read_csv(DATA / "reference/camponovo_table_s3.csv")
    columns = {"severe_admitted": paper["admitted_severe"], "fatality_inpatient": paper.apply(implied_fatality, axis=1)}
    return pd.DataFrame({"unit_id": paper["code"].str.upper(), "year": SEVERE_YEAR} | columns)


def _write_spraying(folder: Path) -> None:
    """A row is of a whole country, or of one province. Land with no row is not sprayed, and several are averaged."""
    rows = pd.read_csv(WORLD / "interventions/irs_2000_2015.csv")
    rows["iso"] = rows["country"].str.replace("_", " ").map(ANNEXES["iso"])
    rows["place"] = rows["iso"] + rows["admin"].fillna("").replace(PROVINCES).map(letters)
    shapes = gpd.read_file(WORLD / "boundaries/ne_10m_admin_1.gpkg")
    countries = shapes["adm0_a3"].replace(ISO)
    provinces = countries + shapes["name"].fillna("").map(letters)
    print(f"Sprayed places with no outline: {sorted(set(rows['place']) - {*provinces, *countries})}")
    for year in SPRAYING_YEARS:
        sprayed = rows[rows["year"] == year].groupby("place")["value"].mean()
        coverage = provinces.map(sprayed).fillna(countries.map(sprayed)).fillna(0)
        rasters.write(folder / f"spraying_{year}.tif", rasters.painted(shapes.geometry, coverage))
