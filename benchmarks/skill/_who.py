"""WHO's tables by ISO code, and the half of the countries on which no default was chosen."""

import importlib.util
from functools import cache
from types import ModuleType

import pandas as pd

from skill import DATA, ROOT


@cache
def example(script: str = "prepare") -> ModuleType:
    """A script of the WHO example. `prepare` reads the annexes of the World Malaria Report."""
    spec = importlib.util.spec_from_file_location(f"who_{script}", ROOT / f"examples/who/{script}.py")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def estimates() -> pd.DataFrame:
    """The countries whose estimates and bounds are positive in every year."""
    names = {"population_at_risk": "population", "who_cases": "cases"}
    names |= {"who_lower": "cases_lower", "who_upper": "cases_upper"}
    table = example().estimates().rename(columns=names).merge(example().regions())
    table = table.astype(dict.fromkeys(names.values(), float))
    positive = (table[["cases", "cases_lower"]] > 0).all(axis=1).groupby(table["unit_id"]).transform("all")
    return table[positive]


def reported(indicator: str) -> pd.DataFrame:
    """National counts from the Global Health Observatory, with the World Bank's populations."""
    table = pd.read_csv(DATA / f"world/national/MALARIA_{indicator}.csv").query("SpatialDimension == 'COUNTRY'")
    names = {"SpatialDimensionValueCode": "unit_id", "TimeDim": "year", "NumericValue": "cases"}
    table = table.rename(columns=names | {"ParentLocationCode": "region"})[[*names.values(), "region"]]
    return table.merge(example().bank("sp.pop.totl").rename(columns={"value": "population"}))


@cache
def used_for_choosing() -> frozenset[str]:
    """Every other country, in the order of their codes."""
    return frozenset(sorted(reported("CONF_CASES")["unit_id"].unique())[::2])
