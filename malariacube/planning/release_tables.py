"""The tables that a release takes from its plans and inputs."""

import geopandas as gpd
import numpy as np
import pandas as pd

from malariacube.planning.plan import Plans
from malariacube.readers.inputs import Inputs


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


def boundary_table(inputs: Inputs) -> gpd.GeoDataFrame:
    table = (inputs.units.newest.units if inputs.units.newest else inputs.units).table
    parent_level = np.where(table["parent"] < 0, -1, table["level"].to_numpy()[table["parent"]])
    kept = table[["unit_id", "level", "name", "parent_id", "region"]].assign(parent_level=parent_level)
    return gpd.GeoDataFrame(kept, geometry=table.geometry.simplify(inputs.grid.step / 100))
