"""Survey points, and household surveys' prevalence by province."""

import pandas as pd

from preparation import DATA, WORLD
from preparation.units import Boundaries

FOLDER = WORLD / "surveys"
POINT = ["latitude", "longitude", "year_start", "lower_age", "upper_age", "examined", "positive", "species", "method"]
AREA = ["unit_id", "year", "species", "lower_age", "upper_age", "method", "positive", "examined", "prevalence"]


def points() -> pd.DataFrame:
    """The Burkinabe and Mozambican files have no year, ages or method, so they are left out."""
    coastal = pd.read_csv(FOLDER / "coastal.PR.final.csv").query("country_id not in ['KEN', 'MDG']")  # held twice
    older_layout = [FOLDER / "MalariaAfghanistan.csv", DATA / "prevalence/mal_data_eth_2009_no_dups.csv"]
    usual_layout = [DATA / "prevalence/kenya_pr.csv", DATA / "madagascar/MDG_pr_data.csv", FOLDER / "zimbabwe_pr.csv"]
    tables = [coastal.rename(columns={"lon": "longitude", "lat": "latitude"}), *map(pd.read_csv, usual_layout)]
    for path in older_layout:
        rows = pd.read_csv(path).rename(columns=lambda name: name.replace(".", "_"))
        tables.append(rows.assign(positive=rows["pf_pos"], species="P. falciparum"))
    return pd.concat(table[POINT] for table in tables)


def by_region(boundaries: Boundaries) -> pd.DataFrame:
    """Children of 6 to 59 months. Microscopy is taken where both tests were used."""
    rows = pd.concat(read(boundaries) for read in (_nigeria, _nigeria_2021, _senegal, _ghana, _congo, _cameroon))
    rows = rows.dropna(subset=["unit_id", "prevalence"])  # groups of provinces have no unit
    rows = rows.sort_values("method", kind="stable").drop_duplicates(["unit_id", "year"])
    rows["positive"] = (rows["prevalence"] * rows["examined"]).round(1)
    rows["prevalence"] = rows["prevalence"].where(rows["examined"].isna()).round(4)
    return rows.assign(species="pf", lower_age=0.5, upper_age=5).sort_values(["unit_id", "year"])[AREA]


def _nigeria(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "nigeria_dhs_states.csv").query("Level == 'L2' and Year < 2021")
    rows = rows.assign(unit_id=rows["State"].map(boundaries.ids("nigeria_dhs_states.csv")), year=rows["Year"])
    columns = {method: f"Malaria prevalence according to {method}" for method in ("microscopy", "RDT")}
    tests = [rows.assign(method=method, prevalence=rows[column] / 100) for method, column in columns.items()]
    return pd.concat(tests).replace({"method": {"microscopy": "Microscopy"}})


def _nigeria_2021(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "nigeria_mis_2021_tested.csv")
    rows = rows.rename(columns={"mic_rate": "prevalence", "mic_tested": "examined"})
    unit_id = rows["region"].map(boundaries.ids("nigeria_mis_2021_tested.csv"))
    return rows.assign(unit_id=unit_id, year=2021, method="Microscopy")


def _senegal(boundaries: Boundaries) -> pd.DataFrame:
    name = "malaria-parasitemia_subnational_sen.csv"
    rows = pd.read_csv(FOLDER / name, skiprows=[1]).query("Indicator == 'Malaria prevalence according to microscopy'")
    rows = rows.rename(columns={"SurveyYear": "year", "DenominatorUnweighted": "examined"})
    unit_id = rows["Location"].map(boundaries.ids(name))
    return rows.assign(unit_id=unit_id, method="Microscopy", prevalence=rows["Value"] / 100)


def _ghana(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "ghana_dhs_regions.csv")
    unit_id = rows["label"].map(boundaries.ids("ghana_dhs_regions.csv"))
    return rows.assign(unit_id=unit_id, year=rows["survey_year"], method="RDT", prevalence=rows["malaria"] / 100)


def _congo(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "drc_dhs_2013_provinces.csv").rename(columns={"denominator_unweighted": "examined"})
    unit_id = rows["province"].map(boundaries.ids("drc_dhs_2013_provinces.csv"))
    return rows.assign(unit_id=unit_id, year=2013, method="RDT", prevalence=rows["rdt_percent"] / 100)


def _cameroon(boundaries: Boundaries) -> pd.DataFrame:
    """Centre and Littoral are published without their cities, and the cities have no boundaries here."""
    rows = pd.read_csv(FOLDER / "cameroon_dhs_2018_regions.csv")
    rows = rows[~rows["region"].isin(["Yaoundé", "Centre", "Douala", "Littoral"])]
    unit_id = rows["region"].map(boundaries.ids("cameroon_dhs_2018_regions.csv"))
    return rows.assign(unit_id=unit_id, year=2018, method="RDT", prevalence=rows["rdt_percent"] / 100)
