"""The tables that a release takes from its plans and its units."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.geo.grid import Grid
from malariacube.planning.plan import Plans
from malariacube.readers.boundaries.units import Units
from malariacube.store.work import Arrays, Workshop

_POINTS_IN_A_JOB = 100_000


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


def boundary_table(units: Units, grid: Grid, workshop: Workshop) -> gpd.GeoDataFrame:
    table = (units.newest.units if units.newest else units).table
    parent_level = np.where(table["parent"] < 0, -1, table["level"].to_numpy()[table["parent"]])
    kept = table[["unit_id", "level", "name", "parent_id", "region"]].assign(parent_level=parent_level)
    return gpd.GeoDataFrame(kept, geometry=_simplified(table.geometry, grid.step / 100, workshop))


def _simplified(outlines: gpd.GeoSeries, tolerance: float, workshop: Workshop) -> gpd.GeoSeries:
    """Many points are spread over jobs."""
    part = np.cumsum(outlines.count_coordinates().to_numpy()) // _POINTS_IN_A_JOB
    if not part[-1]:
        return outlines.simplify(tolerance)
    parts = np.split(outlines.to_numpy(), np.flatnonzero(np.diff(part)) + 1)
    outcomes = workshop([partial(_simplify, shapes=_as_arrays(shapes), tolerance=tolerance) for shapes in parts])
    return gpd.GeoSeries(np.concatenate([_shapes(outcome()) for outcome in outcomes]), outlines.index, outlines.crs)


def _simplify(shapes: Arrays, tolerance: float) -> Arrays:
    return _as_arrays(shapely.simplify(_shapes(shapes), tolerance))


def _as_arrays(shapes: np.ndarray) -> Arrays:
    encoded = shapely.to_wkb(shapes)
    return {"wkb": np.frombuffer(b"".join(encoded), np.uint8), "ends": np.cumsum([len(shape) for shape in encoded])}


def _shapes(arrays: Arrays) -> np.ndarray:
    return shapely.from_wkb([shape.tobytes() for shape in np.split(arrays["wkb"], arrays["ends"][:-1])])
