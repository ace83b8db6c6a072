"""The monthly tables, and the rivals of the model of the months."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from malariacube.features.months.panel import Panel
from skill import DATA

REPORTED = ("Mozambique's districts", "Benin's communes", "Malawi's districts", "Bangladesh's upazilas")
CHOOSING = ("Ethiopia's regions", "Kenya's counties", "Senegal's districts", "Vietnam's provinces")
FACILITIES = "Malawi's facilities"


@dataclass(frozen=True)
class Country:
    panel: Panel
    ids: np.ndarray
    first_year: int


def _local(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"local/subnational/{name}.csv")


def _world(name: str) -> pd.DataFrame:
    table = pd.read_csv(DATA / f"world/subnational/{name}.csv")
    return table.assign(month=pd.to_datetime(table["month"], format="%B").dt.month) if "month" in table else table


def table(name: str) -> pd.DataFrame:
    """`unit_id, year, month, species, cases` and, where the source has them, `parent_id` and `rain`."""
    match name.split("'")[0]:
        case "Mozambique":  # its last month, in which four districts had begun to report, is left out
            rows = _world("mozambique/harmonized_data").query("time < 202511")
            rows = rows.assign(year=rows["time"] // 100, month=rows["time"] % 100)
            names = {"orgunitname": "unit_id", "disease_cases": "cases", "preci": "rain"}
        case "Benin":
            rows = _local("benin_communes_monthly_2017_2024").eval("cases = cases_under5 + cases_5plus")
            names = {"commune": "unit_id", "department": "parent_id"}
        case "Malawi" if name == FACILITIES:
            rows = _local("malawi_facilities_monthly_2019_2024").merge(_local("malawi_facilities"))
            names = {"facility_id": "unit_id", "district": "parent_id"}
        case "Malawi":
            rows = _local("malawi_districts_monthly_2019_2024")
            names = {"district": "unit_id"}
        case "Bangladesh":
            rows = _local("bangladesh_upazilas_monthly_2012_2024")
            names = {"upazila_code": "unit_id", "district": "parent_id"}
        case "Ethiopia":
            rows = _world("ethiopia/regions_monthly_2014_2023")
            names = {"region_name": "unit_id", "total_cases": "cases"}
        case "Kenya":
            rows = _world("kenya/counties_monthly_2018_2023").query("county != 'Kenya'")
            names = {"county": "unit_id", "confirmed_cases": "cases"}
        case "Senegal":
            rows = _local("senegal_districts_monthly_2021_2024")
            names = {"district": "unit_id", "region": "parent_id", "rdt_positive": "cases"}
        case _:
            rows = _local("vietnam_provinces_monthly_2003_2017").query("2007 <= year <= 2014")
            names = {"province": "unit_id"}
    rows = rows.rename(columns=names).assign(species="pf").dropna(subset="cases")
    return rows.filter(["unit_id", "parent_id", "year", "month", "species", "cases", "rain"])


@cache
def country(name: str) -> Country:
    rows = table(name)
    first_year = int(rows["year"].min())
    rows["time"] = 12 * (rows["year"] - first_year) + rows["month"] - 1
    cases = rows.pivot(index="unit_id", columns="time", values="cases").reindex(columns=range(rows["time"].max() + 1))
    parent = rows.groupby("unit_id")["parent_id"].first().to_numpy(str) if "parent_id" in rows else None
    return Country(Panel.of(cases.to_numpy(float), parent), cases.index.to_numpy(str), first_year)


def origins(panel: Panel) -> range:
    """How many months each forecast has seen: those of the last three years that follow at least two."""
    return range(max(24, panel.months - 36), panel.months)


def plain_forecast(cases: np.ndarray, horizon: int) -> np.ndarray:
    """A season shrunk to the country's, times a mix of a fast and a slow exponential mean. Units × months ahead."""
    months = cases.shape[1]
    logs = pd.DataFrame(np.log1p(cases).T)
    departures = logs - logs.rolling(12, center=True, min_periods=9).mean()
    by_month = departures.groupby(np.arange(months) % 12)
    national = by_month.mean().mean(axis=1)
    season = by_month.sum().add(national, axis=0) / (by_month.count() + 1)
    adjusted = logs - season.to_numpy()[np.arange(months) % 12]
    fast, slow = (adjusted.ewm(alpha=alpha).mean().to_numpy()[-1] for alpha in (0.6, 0.1))
    weight = 0.85 ** np.arange(1, horizon + 1)[:, None]
    return (
        np.expm1(weight * fast + (1 - weight) * slow + season.to_numpy()[(months + np.arange(horizon)) % 12]).clip(0).T
    )
