"""The tables that a release takes from its plans and"""

import geopandas as gpd
import numpy as np
import pandas as pd

from malariacube.geo.grid import Grid
from malariacube.planning.plan import Plans
from malariacube.readers.boundaries.units import Units


def totals_table(plans: Plans) -> pd.DataFrame:
    """The raking totals, which `verify` holds the release to."""
    parts = []
    for plan in plans.values():
        ids, levels = (plan.region.units.table[name].to_numpy() for name in ("unit_id", "level"))
        for year, total in plan.totals.items():
            counts = total.counts
            place = {"unit_id": ids[counts.unit], "level": levels[counts.unit], "year": year, "species": plan.species}
            cases = {"cases": counts.cases, "cases_lower": counts.lower, "cases_upper": counts.upper}
            parts.append(pd.DataFrame(place | cases))
    return pd.concat(parts).astype({"unit_id": "str", "species": "str"})


def boundary_table(units: Units, grid: Grid) -> gpd.GeoDataFrame:
    table = (units.newest.units if units.newest else units).table
    parent_level = np.where(table["parent"] < 0, -1, table["level"].to_numpy()[table["parent"]])
    kept = table[["unit_id", "level", "name", "parent_id", "region"]].assign(parent_level=parent_level)
    return gpd.GeoDataFrame(kept, geometry=table.geometry.simplify(grid.step / 100))
