"""What countries report, for the independent estimate: cases, tests, species and deaths. None of it is an estimate."""

import runpy
import tomllib
from typing import Any

import pandas as pd

from preparation import EXAMPLES, WORLD, national

KEYS = ["unit_id", "year"]
WITH_VIVAX = ("ETH", "MDG", "SDN", "SOM")
"""The countries mapped from surveys to which Battle et al. (2019, 1.2.6) give P. vivax."""
PUBLIC_ONLY = ("IND",)
"""A footnote of 2024 has their counts hold private cases. Weiss et al. (2019, 1.2.4.10) say that they do not."""
ANNEXES: dict[str, Any] = runpy.run_path(str(EXAMPLES / "who/prepare.py"))
"""The WHO example's readers."""


def by_surveys() -> list[str]:
    """The countries that the settings map from surveys. A report of theirs would be raked to, so they get none."""
    regions = tomllib.loads((EXAMPLES / "world/independent.toml").read_text())["regions"].values()
    return [unit_id for region in regions if region.get("route") == "surveys" for unit_id in region["units"]]


def observatory(indicator: str) -> pd.Series:
    rows = pd.read_csv(WORLD / f"national/MALARIA_{indicator}.csv").query("SpatialDimension == 'COUNTRY'")
    return rows.set_index(["SpatialDimensionValueCode", "TimeDim"])["NumericValue"].rename_axis(KEYS)


def national_reports(countries: pd.DataFrame) -> pd.DataFrame:
    """Three editions of the World Malaria Report from 2010, and the Global Health Observatory's counts from 2000."""
    labels = ANNEXES["estimates"]()
    annexes = ANNEXES["reports"](countries, labels).drop(columns=["region", "population"])
    counts = pd.DataFrame({"confirmed": observatory("CONF_CASES"), "total_cases": observatory("TOTAL_CASES")})
    counts = counts.reset_index().merge(countries).merge(labels, how="left")
    is_few = counts["who_cases"] < 1e-3 * pd.to_numeric(counts["population_at_risk"])
    is_eliminating = counts["who_lower"].isna() & (is_few | (counts["who_cases"] == 0))
    counts = counts.assign(
        source="Global Health Observatory",
        published=2023,
        elimination=is_eliminating.map({True: "yes", False: "no"}),
        includes_private=counts["unit_id"].isin(ANNEXES["counting_private_cases"]()).map({True: "yes", False: "no"}),
    )
    untyped = ~counts["unit_id"].isin(annexes["unit_id"])
    print(f"With no species in any edition, cases are taken as Pv in {', '.join(counts['unit_id'][untyped].unique())}.")
    counts.loc[untyped, ["share_pf", "share_pv"]] = 0.0, 1.0
    reports = pd.concat([annexes, counts[counts.columns.intersection(annexes.columns)]], ignore_index=True)
    reports.loc[reports["unit_id"].isin(PUBLIC_ONLY), "includes_private"] = "no"
    return reports.assign(basis="total")


def local_reports(local_cases: pd.DataFrame, local_species: pd.DataFrame) -> pd.DataFrame:
    """Provinces' and districts' counts, which say only how their country's cases are spread."""
    rows = local_cases[~local_cases["unit_id"].str[:3].isin(by_surveys())].merge(local_species, how="left")
    typed = rows["pf"] + rows["pv"]
    rows = rows.assign(share_pf=rows["pf"] / typed, share_pv=rows["pv"] / typed, confirmed=rows["cases"])
    rows["species"] = rows["species"].mask(rows["species"] == "both")
    return rows[[*KEYS, "species", "confirmed", "share_pf", "share_pv", "basis"]]


def falciparum_shares() -> pd.DataFrame:
    """Of the cases of the two species. Mixed infections count as P. falciparum."""
    counts = national.species().astype({"year": int}).dropna(subset="pv")
    falciparum = counts["pf"].fillna(0) + counts["mixed"].fillna(0)
    return counts[KEYS].assign(pf_share=falciparum / (falciparum + counts["pv"])).dropna()


def vivax_shares() -> pd.DataFrame:
    shares = falciparum_shares().query("unit_id in @WITH_VIVAX and pf_share > 0")
    shares = shares[KEYS].assign(pv_share=1 - shares["pf_share"])
    others = sorted(set(by_surveys()) - set(shares["unit_id"]))
    print(f"No reported share of Pv, so none is mapped: {sorted(set(WITH_VIVAX) & set(others))}")
    return pd.concat([shares, pd.DataFrame({"unit_id": others, "year": 2010, "pv_share": 0.0})])


def deaths() -> pd.Series:
    """The 2024 edition, and the 2021 edition for the years before it starts."""
    editions = []
    for edition, years in ((2021, range(2010, 2015)), (2024, range(2015, 2024))):
        editions.append(ANNEXES["annex"](f"{edition}j_reported_deaths").melt("unit_id", list(map(str, years)), "year"))
    rows = pd.concat(editions).astype({"year": int}).set_index(KEYS)
    return pd.to_numeric(rows["value"].str.replace(r"[^\d.]", "", regex=True).replace("", None)).rename("deaths")
