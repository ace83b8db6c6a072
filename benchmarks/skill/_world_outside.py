"""A release of examples/world beside the Malaria Atlas Project's estimates, WHO's, and the household surveys."""

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.features import rasterize
from rasterio.transform import from_origin

from malariacube.report.evidence import national_means
from malariacube.store.release import Release
from skill import DATA, ROOT
from skill._africa import REGIONS

FINEST = 2.5  # arcminutes


def metric(release: Release, name: str, species: str = "pf", level: int = 0) -> pd.Series:
    """Central values, by unit and year."""
    units = release.units
    rows = units[(units["metric"] == name) & (units["species"] == species) & (units["level"] == level)]
    return rows.set_index(["unit_id", "year"])["value"]


def beside_who(release: Release) -> dict[str, float]:
    """The largest relative gap between a year's total and the sum of the national estimates that the run was given."""
    total = release.summary.query("kind == 'total'")
    gaps = {}
    for name in ("cases", "deaths"):
        given = pd.read_csv(ROOT / f"examples/world/inputs/{name}.csv")
        theirs = given[given["unit_id"].str.fullmatch("[A-Z]{3}")].groupby("year")[name].sum()
        ours = total[(total["metric"] == name) & (total["species"] != "all")].groupby("year")["value"].sum()
        gaps[name] = float((ours / theirs - 1).abs().max())
    return gaps


def beside_surveys(release: Release) -> pd.DataFrame:
    """Each household survey's national prevalence, and whether the map is within a fifth or 1.5 points of it."""
    surveys = national_means(release.table("surveys_mapped"))
    return surveys.assign(met=(surveys["mapped"] - surveys["found"]).abs() <= np.maximum(surveys["found"] / 5, 0.015))


def above_half(release: Release, year: int) -> float:
    """The share of the people south of the Sahara who live where the central map has a prevalence above 50%."""
    countries = gpd.read_parquet(ROOT / "examples/world/inputs/countries.parquet")
    cube = release.cube.sel(year=year)
    side = release.manifest.settings["grid"]["resolution_arcmin"] / 60
    transform = from_origin(float(cube["lon"][0]) - side / 2, float(cube["lat"][0]) + side / 2, side, side)
    outlines = countries.geometry[countries["region"].isin(REGIONS)]
    people = cube["population"] * rasterize(outlines, cube["population"].shape, transform=transform, all_touched=True)
    return float(people.where(cube["pf_prevalence"] > 0.5).sum() / people.sum())


def national(release: Release) -> pd.DataFrame:
    """Each country-year of 2000–2017 that MAP treats as endemic at any time."""
    theirs = pd.read_csv(DATA / "world/reference/00_PfPR_table_Global_admin0_2000-2017.csv")
    theirs = theirs[theirs.groupby("ISO")["PfPR_rmean"].transform("max") > 0]
    theirs = theirs.rename(columns={"ISO": "unit_id", "Year": "year"}).set_index(["unit_id", "year"])
    columns = {
        "ours": metric(release, "prevalence"),
        "theirs": theirs["PfPR_rmean"],
        "our_at_risk": metric(release, "population_at_risk") / metric(release, "population"),
        "their_at_risk": theirs["PAR"] / theirs["Pop"],
    }
    return pd.DataFrame(columns).dropna(subset=["ours", "theirs"])


def provincial(release: Release, year: int = 2020) -> pd.DataFrame:
    """The mean prevalence of the people in each of MAP's own admin-1 units, by the centres of 2.5′ pixels."""
    theirs = pd.read_csv(DATA / "reference/map_pfpr_2_10_admin1_2020.csv").dropna(subset="Micro.2.10_mean")
    shapes = gpd.read_file(DATA / "world/boundaries/map_admin1/map.shp").merge(theirs, on="id_1")
    cube = release.cube.sel(year=year)
    side = release.manifest.settings["grid"]["resolution_arcmin"]
    split = round(side / FINEST)
    corner = float(cube["lon"][0]) - side / 120, float(cube["lat"][0]) + side / 120
    size = (cube.sizes["lat"] * split, cube.sizes["lon"] * split)
    transform = from_origin(*corner, *[FINEST / 60] * 2)
    owner = rasterize(zip(shapes.geometry, shapes.index, strict=True), size, -1, transform=transform, dtype="int16")
    rows, columns = np.nonzero(owner >= 0)
    people, prevalence = (
        np.nan_to_num(cube[name].to_numpy()[rows // split, columns // split])
        for name in ("population", "pf_prevalence")
    )
    infected, everyone = (np.bincount(owner[rows, columns], w, len(shapes)) for w in (people * prevalence, people))
    table = pd.DataFrame({"country": shapes["iso"], "theirs": shapes["Micro.2.10_mean"], "people": everyone})
    table = table.assign(ours=infected / np.where(everyone > 0, everyone, np.nan)).dropna()
    return table.assign(flat=table["country"].map(metric(release, "prevalence").xs(year, level="year")))


def rank_correlation(table: pd.DataFrame, column: str = "ours") -> float:
    return float(table[column].corr(table["theirs"], method="spearman"))


def within_countries(provinces: pd.DataFrame) -> pd.Series:
    """In each country that has eight or more units, and a mean prevalence above 1% in MAP's estimate."""
    return pd.Series(
        {
            country: rank_correlation(units)
            for country, units in provinces.groupby("country")
            if len(units) >= 8 and units["theirs"].mean() > 0.01
        }
    )
