"""A small synthetic project that tests bend to their needs."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import tomli_w

from malariacube.demo.world import smooth_field, write_raster
from malariacube.geo.grid import Grid

GRID = Grid.covering((10, 0, 12, 1), 2.5)  # 24 × 48 pixels


class Project:
    """Countries A and B side by side, each a square of 3 × 3 districts (A0 … B8) of 8 × 8 pixels.

    Change `units`, `cases`, `rasters` or `settings`, then `write()`.
    """

    def __init__(self, folder, years=(2020, 2020), species=("pf",)):
        self.folder, rng = folder, np.random.default_rng(0)
        self.rasters = {"population": rng.uniform(200, 2000, GRID.shape), "rain": smooth_field(rng, GRID.shape, 3)}
        expected = self.rasters["population"] * 0.03 * np.exp(0.6 * self.rasters["rain"])
        units, cases = [], {}
        for position, country in enumerate("AB"):
            units.append((country, 0, shapely.box(10 + position, 0, 11 + position, 1)))
            for district, (down, across) in enumerate(np.ndindex(3, 3)):
                west, north = 10 + position + across / 3, 1 - down / 3
                units.append((f"{country}{district}", 1, shapely.box(west, north - 1 / 3, west + 1 / 3, north)))
                first = 24 * position + 8 * across
                cases[units[-1][0]] = rng.poisson(expected[8 * down : 8 * down + 8, first : first + 8].sum())
            cases[country] = sum(count for unit, count in cases.items() if unit.startswith(country))
        self.units = gpd.GeoDataFrame(units, columns=["id", "level", "geometry"], crs=4326)
        self.cases = pd.DataFrame(
            [
                (u, year, s, float(n))
                for year in range(years[0], years[1] + 1)
                for s in species
                for u, n in cases.items()
            ],
            columns=["unit_id", "year", "species", "cases"],
        )
        self.settings = {
            "name": "synthetic",
            "store": "out",
            "years": list(years),
            "species": list(species),
            "replicates": 10,
            "units": [{"path": f"level_{level}.geojson", "level": level, "id": "id"} for level in (0, 1)],
            "cases": {"path": "cases.csv"},
            "population": {"path": "population.tif"},
            "covariates": {"rain": "rain.tif"},
            "model": {"mesh_nodes": 60},
        }

    def write(self):
        """Write every file, and return `run.toml`."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for level, units in self.units.groupby("level"):
            units.to_file(self.folder / f"level_{level}.geojson")
        for name, values in self.rasters.items():
            write_raster(self.folder / f"{name}.tif", values, GRID)
        self.cases.to_csv(self.folder / "cases.csv", index=False)
        (self.folder / "run.toml").write_text(tomli_w.dumps(self.settings))
        return self.folder / "run.toml"
