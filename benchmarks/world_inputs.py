"""Synthetic inputs of the real world's size, inside real country outlines (Natural Earth)."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
import tomli_w
from rasterio.features import rasterize
from scipy.ndimage import map_coordinates

from malariacube.demo.world import divide, smooth_field
from malariacube.geo.grid import Grid
from malariacube.models.conversion import Link

DATA = Path(os.environ.get("MALARIACUBE_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
COVARIATES = 14
ENDEMIC_COUNTRIES = 100
DISTRICTS = 20_000
FIRST_YEAR = 2000
# Each country joins the nearest of these (lon, lat), which gives regions of very uneven size.
CENTRES = {
    "africa": (15, 3),
    "arabia": (55, 35),
    "central_america": (-90, 22),
    "east_asia": (108, 25),
    "indo_pacific": (130, -8),
    "south_america": (-60, -8),
    "south_asia": (78, 22),
}


def countries() -> gpd.GeoDataFrame:
    """All but Antarctica. The largest poorer ones within 38° of the equator are endemic."""
    world = gpd.read_file(DATA / "global/ne_50m_admin_0_countries.json").query("ADMIN != 'Antarctica'")
    shapes = shapely.make_valid(world.geometry.to_numpy())
    lon, lat = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    nearest = np.argmin([np.hypot(lon - x, lat - y) for x, y in CENTRES.values()], axis=0)
    area = shapely.area(shapes) * (np.abs(lat) < 38) * ~world["INCOME_GRP"].str.startswith("1").to_numpy()
    area[np.argsort(-area)[ENDEMIC_COUNTRIES:]] = 0
    columns = {"id": world["ADM0_A3"], "name": world["ADMIN"], "region": np.array(list(CENTRES))[nearest], "area": area}
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=4326).reset_index(drop=True)


def districts(rng: np.random.Generator, world: gpd.GeoDataFrame, count: int) -> gpd.GeoDataFrame:
    rows = []
    for country in world[world["area"] > 0].itertuples():
        parts = divide(rng, country.geometry, max(round(count * country.area / world["area"].sum()), 2))
        rows += [(f"{country.id}-{number}", country.id, part) for number, part in enumerate(parts)]
    return gpd.GeoDataFrame(rows, columns=["id", "country", "geometry"], crs=4326)


class Land:
    """Values on the pixels that touch a country."""

    def __init__(self, folder: Path, world: gpd.GeoDataFrame, grid: Grid, rng: np.random.Generator) -> None:
        self.folder = folder
        self.grid = grid
        self.rng = rng
        self.where = np.nonzero(rasterize(world.geometry, grid.shape, transform=grid.transform, all_touched=True))

    def number(self, shapes: gpd.GeoSeries) -> np.ndarray:
        """The position of the shape at each pixel, or -1."""
        numbered = list(zip(shapes, range(len(shapes)), strict=True))
        burnt = np.full(self.grid.shape, -1, np.int32)
        for touched in (True, False):
            rasterize(numbered, out=burnt, transform=self.grid.transform, all_touched=touched)
        return burnt[self.where]

    def touching(self, shapes: gpd.GeoSeries) -> np.ndarray:
        return rasterize(shapes, self.grid.shape, transform=self.grid.transform, all_touched=True)[self.where] > 0

    def field(self, degrees: float, roughness: float = 0.0) -> np.ndarray:
        coarse = smooth_field(self.rng, (580, 1440), 4 * degrees)
        values = map_coordinates(coarse, np.array(self.where) * self.grid.step * 4, order=1, mode="nearest")
        return (values + roughness * self.rng.normal(size=len(values))).astype(np.float32)

    def write(self, name: str, values: np.ndarray) -> str:
        grid = self.grid
        full = np.full(self.grid.shape, np.nan, np.float32)
        full[self.where] = values
        place = {"width": grid.width, "height": grid.height, "crs": "EPSG:4326", "transform": grid.transform}
        layout = {"count": 1, "dtype": "float32", "nodata": np.nan, "tiled": True, "compress": "deflate", "zlevel": 1}
        with rasterio.open(self.folder / f"{name}.tif", "w", "GTiff", **place, **layout) as raster:
            raster.write(full, 1)
        return f"{name}.tif"


def world_inputs(root: Path, scale: float, years: int) -> Path:
    """The world's `run.toml`, from an earlier call if there was one."""
    folder = root.resolve() / f"scale-{scale:g}-years-{years}"
    return folder / "run.toml" if (folder / "run.toml").exists() else write_inputs(folder, scale, years)


def one_year_inputs(folder: Path) -> Path:
    """The `run.toml` of one year's counts in 1,000 districts, on 317 × 317 pixels with 10 covariates."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    bounds = (0, 0, 317 / 24, 317 / 24)
    parts = divide(rng, shapely.box(*bounds), 1000)
    units = gpd.GeoDataFrame({"id": [f"d{number}" for number in range(len(parts))]}, geometry=list(parts), crs=4326)
    units.to_file(folder / "districts.gpkg")
    land = Land(folder, units, Grid.covering(bounds, 2.5), rng)
    covariates = [land.field(0.3 + index % 4, 0.3) for index in range(10)]
    people = np.exp(5.5 + land.field(1, 0.8))
    link = Link.falciparum()
    log_risk = rng.normal(0, 0.2, 10) @ covariates + land.field(4) - 4.5
    expected = np.bincount(land.number(units.geometry), link.incidence(link.intensity(log_risk / 2)) * people)
    cases = pd.DataFrame({"unit_id": units["id"], "year": 2020, "species": "pf", "cases": rng.poisson(expected)})
    cases.to_csv(folder / "cases.csv", index=False)
    settings = {
        "name": "Synthetic year",
        "store": "out",
        "years": [2020, 2020],
        "species": ["pf"],
        "cases": "cases.csv",
    }
    settings["units"] = [{"path": "districts.gpkg", "level": 2, "id": "id"}]
    settings["population"] = land.write("population", people)
    settings["covariates"] = {f"x{index}": land.write(f"x{index}", values) for index, values in enumerate(covariates)}
    (folder / "run.toml").write_text(tomli_w.dumps(settings))
    return folder / "run.toml"


def write_inputs(folder: Path, scale: float, years: int) -> Path:
    """`scale` multiplies the numbers of pixels and of districts. Returns `run.toml`."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    world = countries()
    resolution = 10_800 / round(4320 * scale**0.5)
    land = Land(folder, world, Grid.covering((-180, -60, 180, 85), resolution), rng)
    finer = districts(rng, world, round(DISTRICTS * scale))
    world.to_file(folder / "countries.gpkg")
    finer.to_file(folder / "districts.gpkg")

    district = land.number(finer.geometry)
    endemic = world["area"].to_numpy()[land.number(world.geometry)] > 0
    at_risk = endemic & (district >= 0) & ~land.touching(world.geometry[world["area"] == 0])
    people = np.exp(5.5 + land.field(1, 0.8)) / scale
    covariates = {}
    signal = np.zeros(len(people))
    for index in range(COVARIATES):
        values = land.field(0.3 + index % 4, 0.3)
        covariates[f"x{index}"] = land.write(f"x{index}", values)
        signal = signal + rng.normal(0, 0.2) * values

    tables = []
    span = np.arange(FIRST_YEAR, FIRST_YEAR + years)
    for link in (Link.falciparum(), Link.vivax(0.4)):
        log_risk = signal + land.field(4) + 0.3 * land.field(0.3, 1) - 4.5
        rate = link.incidence(link.intensity(log_risk / link.power))
        expected = pd.Series(np.bincount(district[at_risk], (rate * people)[at_risk], len(finer)), finer["id"])
        tables += [_reports(rng, expected, year, span).assign(year=year, species=link.species) for year in span]
    pd.concat(tables).to_csv(folder / "cases.csv", index=False)
    limits = land.write("limits", at_risk)
    settings = {
        "name": "Synthetic world",
        "store": "out",
        "years": [int(span[0]), int(span[-1])],
        "species": ["pf", "pv"],
        "grid": {"resolution_arcmin": resolution},
        "units": [
            {"path": "countries.gpkg", "level": 0, "id": "id", "name": "name", "region": "region"},
            {"path": "districts.gpkg", "level": 2, "id": "id", "parent": "country"},
        ],
        "cases": "cases.csv",
        "population": land.write("population", people),
        "covariates": covariates,
        "limits": {"pf": limits, "pv": limits},
    }
    print(f"{land.grid.width} × {land.grid.height} pixels, {at_risk.sum():,} at risk, {len(finer):,} districts")
    (folder / "run.toml").write_text(tomli_w.dumps(settings))
    return folder / "run.toml"


def _reports(rng: np.random.Generator, expected: pd.Series, year: int, span: np.ndarray) -> pd.DataFrame:
    """Countries report every year, with bounds. Districts report in two years."""
    country = expected.index.str[:3]
    swing = np.exp(rng.normal(0, 0.15, country.nunique()))[pd.factorize(country)[0]]
    counts = pd.Series(rng.poisson(expected * swing * 0.96 ** (year - span[0])), expected.index)
    totals = counts.groupby(country).sum()
    rows = [pd.DataFrame({"cases": totals, "cases_lower": totals * 0.8, "cases_upper": totals * 1.25})]
    if year in span[[round(0.3 * (len(span) - 1)), round(0.88 * (len(span) - 1))]]:
        rows.append(counts.to_frame("cases"))
    return pd.concat(rows).rename_axis("unit_id").reset_index()
