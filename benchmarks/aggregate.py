"""Hold `aggregate` to a release's unit table, and show what adding up bounds would give.

python benchmarks/aggregate.py STORE
"""

import sys
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube import aggregate, open_release
from malariacube.store.model import exact_outlines

NUMBERS = ["value", "lower", "upper"]


def main(store: str) -> None:
    release = open_release(store)
    species = release.manifest.settings["species"][0]
    year = release.manifest.settings["years"][1]

    def cases(shapes: np.ndarray) -> np.ndarray:
        started = time.process_time()
        found = aggregate(release, gpd.GeoDataFrame(geometry=shapes, crs=4326), species=[species], years=[year])
        print(f"{len(shapes):,} areas in {time.process_time() - started:.1f} CPU s")
        return found.query("metric == 'cases'")[NUMBERS].to_numpy()

    def gaps(found: np.ndarray, expected: np.ndarray) -> str:
        gap = np.abs(found - expected) / np.maximum(expected, 1e-3)
        return f"median {np.median(gap):.1e}, greatest {gap.max():.1e}"

    rows = release.units.query("metric == 'cases'")
    rows = rows[(rows["species"] == species) & (rows["year"] == year)]
    table = pd.merge(release.boundaries[["level", "unit_id"]], rows)
    outlines = exact_outlines(release)
    print("Own units against the unit table:", gaps(cases(outlines), table[NUMBERS].to_numpy()))

    west, south, east, north = shapely.bounds(outlines).T
    sides = (west, (west + east) / 2), ((west + east) / 2, east)
    halves = [shapely.intersection(outlines, shapely.box(left, south, right, north)) for left, right in sides]
    summed = cases(np.concatenate(halves))[:, 0].reshape(2, -1).sum(axis=0)
    print("Their halves, added up:", gaps(summed, table["value"].to_numpy()))

    cube = release.cube.sel(year=year)
    box = shapely.box(*shapely.total_bounds(outlines))
    added = [float((cube[f"{species}_incidence{end}"] * cube["population"]).sum()) for end in ("", "_lower", "_upper")]
    print("All cases: {:,.0f} ({:,.0f} to {:,.0f})".format(*cases(np.array([box]))[0]))
    print("By adding the pixels' bounds: {:,.0f} ({:,.0f} to {:,.0f})".format(*added))


if __name__ == "__main__":
    main(sys.argv[1])
