"""Survey points, and household surveys' prevalence by province."""

import pandas as pd

from preparation import DATA, LOCAL, WORLD
from preparation.units import Boundaries

FOLDER = WORLD / "surveys"
POINT = ["latitude", "longitude", "year_start", "lower_age", "upper_age", "examined", "positive", "species", "method"]
AREA = ["unit_id", "year", "species", "lower_age", "upper_age", "method", "examined", "prevalence"]
YOUNG_CHILDREN = {"lower_age": 0.5, "upper_age": 5}
USUAL_SAMPLE = 300
"""The children that a region is taken to have had tested, as most tables do not say."""


def points() -> pd.DataFrame:
    """The Burkinabe, Mozambican and Nigerian files have no ages or method, so they are left out."""
    coastal = pd.read_csv(FOLDER / "coastal.PR.final.csv").query("country_id not in ['KEN', 'MDG']")  # held twice
    older_layout = [FOLDER / "MalariaAfghanistan.csv", DATA / "prevalence/mal_data_eth_2009_no_dups.csv"]
    usual_layout = [DATA / "prevalence/kenya_pr.csv", DATA / "madagascar/MDG_pr_data.csv", FOLDER / "zimbabwe_pr.csv"]
    tables = [coastal.rename(columns={"lon": "longitude", "lat": "latitude"}), *map(pd.read_csv, usual_layout)]
    for path in older_layout:
        rows = pd.read_csv(path).rename(columns=lambda name: name.replace(".", "_"))
        tables.append(rows.assign(positive=rows["pf_pos"], species="P. falciparum"))
    return pd.concat(table[POINT] for table in [*tables, _cities()])


def _cities() -> pd.DataFrame:
    rows = pd.read_csv(LOCAL / "surveys/four_cities_points.csv")
    names = ["LAT", "LONG", "YY", "LO_AGE", "UP_AGE", "NUM_EX", "NUM_Pf"]
    method = rows["METHOD"].where(rows["METHOD"] == "RDT", "Microscopy")  # the others were confirmed by slide or PCR
    return rows.rename(columns=dict(zip(names, POINT, strict=False))).assign(species="P. falciparum", method=method)


def by_region(boundaries: Boundaries) -> pd.DataFrame:
    """Each survey once. A region that was cut in two gives its prevalence and half its children to each part."""
    regions = pd.concat([_standardised(), _liberia(), _sierra_leone(boundaries)], ignore_index=True)
    units = {region_id: boundaries.surveyed_units(region_id) for region_id in regions["region_id"].unique()}
    regions["unit_id"] = regions["region_id"].map(units)
    regions["examined"] = regions["examined"].fillna(USUAL_SAMPLE) / regions["unit_id"].map(len)
    rows = pd.concat([regions.explode("unit_id"), _nigeria_2021(boundaries), _ghana(boundaries)])
    rows = rows.dropna(subset=["unit_id", "prevalence"])  # groups of provinces have no unit
    # Nouakchott's three regions share one polygon.
    rows = rows.groupby(["unit_id", "year", "lower_age", "upper_age", "method"], as_index=False).agg(
        prevalence=("prevalence", "mean"), examined=("examined", "sum")
    )
    return rows.assign(species="pf", prevalence=rows["prevalence"].round(4))[AREA]


def _standardised() -> pd.DataFrame:
    """These are published for microscopy at ages 2–10. Nigeria's survey of 2010 was designed for zones, not states."""
    rows = pd.read_csv(LOCAL / "surveys/dhs_regions_2009_2024.csv").dropna(subset="region_id")
    is_thin = (rows["iso3"] == "NGA") & (rows["year"] == 2010)
    examined = is_thin.map({True: USUAL_SAMPLE / 2, False: USUAL_SAMPLE})
    prevalence = rows["pfpr_2_10"] / 100
    return rows.assign(prevalence=prevalence, examined=examined, method="Microscopy", lower_age=2, upper_age=10)


def _liberia() -> pd.DataFrame:
    rows = pd.read_csv(LOCAL / "surveys/liberia_mis_regions.csv").dropna(subset="region_id").query("year > 2009")
    method = rows["microscopy"].notna().map({True: "Microscopy", False: "RDT"})
    return rows.assign(prevalence=rows["microscopy"].fillna(rows["rdt"]) / 100, method=method, **YOUNG_CHILDREN)


def _sierra_leone(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(LOCAL / "surveys/sierra_leone_mis_2016_districts.csv")
    region_id = rows["district"].map(boundaries.survey_regions.query("parent == 'SLE'").set_index("name")["id"])
    prevalence = rows["malaria_prevalence_pct"] / 100
    return rows.assign(region_id=region_id, year=2016, prevalence=prevalence, method="RDT", **YOUNG_CHILDREN)


def _nigeria_2021(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "nigeria_mis_2021_tested.csv")
    rows = rows.rename(columns={"mic_rate": "prevalence", "mic_tested": "examined"})
    unit_id = rows["region"].map(boundaries.ids("nigeria_mis_2021_tested.csv"))
    return rows.assign(unit_id=unit_id, year=2021, method="Microscopy", **YOUNG_CHILDREN)


def _ghana(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "ghana_dhs_regions.csv").query("survey_year in (2016, 2019)")
    rows = rows.assign(unit_id=rows["label"].map(boundaries.ids("ghana_dhs_regions.csv")), year=rows["survey_year"])
    return rows.assign(method="RDT", prevalence=rows["malaria"] / 100, examined=USUAL_SAMPLE, **YOUNG_CHILDREN)
