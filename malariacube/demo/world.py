"""A synthetic world: two regions, three admin levels, both species and four years, with a known truth."""

import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
import tomli_w
from rasterio.features import rasterize
from scipy.ndimage import gaussian_filter

from malariacube.geo.grid import Grid
from malariacube.models.conversion import Link

YEARS = (2018, 2019, 2020, 2021)
DISTRICT_YEARS = (2018, 2021)
GRID = Grid.covering((-30.0, -8.0, -22.0, -3.0), 2.5)  # open ocean, so that no real place is implied
LINKS = {"pf": Link.falciparum(), "pv": Link.vivax(0.5)}
SLOPES = {"pf": {"rain": 0.3, "elevation": -0.35}, "pv": {"rain": 0.5, "elevation": -0.2}}
_INTERCEPTS = {"pf": -1.9, "pv": -3.8}


def write_raster(path: Path, values: np.ndarray, grid: Grid) -> None:
    """A GeoTIFF with a band for each of the leading axis, if there is one."""
    bands = values.reshape(-1, *grid.shape).astype(np.float32)
    with rasterio.open(
        path,
        "w",
        "GTiff",
        grid.width,
        grid.height,
        len(bands),
        "EPSG:4326",
        grid.transform,
        "float32",
        np.nan,
        compress="deflate",
    ) as raster:
        raster.write(bands)


def smooth_field(rng: np.random.Generator, shape: tuple[int, int], pixels: float) -> np.ndarray:
    """Standardised noise that varies over about this many pixels."""
    values = gaussian_filter(rng.normal(size=shape), pixels, mode="wrap")
    return (values - values.mean()) / values.std()


def divide(rng: np.random.Generator, shape: shapely.Geometry, parts: int) -> list[shapely.Geometry]:
    """Cut a polygon into Voronoi cells."""
    points = rng.uniform(shape.bounds[:2], shape.bounds[2:], (200 + 50 * parts, 2))
    seeds = shapely.multipoints(points[shapely.contains_xy(shape, *points.T)][:parts])
    return [cell & shape for cell in shapely.voronoi_polygons(seeds, extend_to=shape, ordered=True).geoms]


def write_world(folder: str | os.PathLike[str], seed: int = 1) -> Path:
    """Write the inputs and the truth (`truth_pf.tif`, `truth_pv.tif`: a band a year), and return `run.toml`."""
    root = Path(folder)
    rng = np.random.default_rng(seed)
    root.mkdir(parents=True, exist_ok=True)
    units = _units(rng)
    covariates = {"rain": smooth_field(rng, GRID.shape, 5), "elevation": smooth_field(rng, GRID.shape, 3)}
    districts = units[units["level"] == 2]
    district = rasterize(
        zip(districts.geometry, range(len(districts)), strict=True),
        GRID.shape,
        -1,
        transform=GRID.transform,
        dtype="int32",
    )
    people = np.exp(6 + 0.8 * smooth_field(rng, GRID.shape, 2) + 0.5 * rng.normal(size=GRID.shape)) * (district >= 0)
    limits = {"pf": covariates["elevation"] < 1.9, "pv": np.ones(GRID.shape, bool)}
    for name, values in (covariates | {"limits_pf": limits["pf"]}).items():
        write_raster(root / f"{name}.tif", values, GRID)
    yearly = np.array([people * 1.02**position for position in range(len(YEARS))])
    for year, values in zip(YEARS, yearly, strict=True):
        write_raster(root / f"population_{year}.tif", values, GRID)

    tables = []
    for species in LINKS:
        truth = _incidence(rng, species, covariates) * limits[species]
        write_raster(root / f"truth_{species}.tif", np.where(district >= 0, truth, np.nan), GRID)
        for year, cases in zip(YEARS, truth * yearly, strict=True):
            counts = rng.poisson(np.bincount(district[district >= 0], cases[district >= 0], len(districts)))
            tables.append(_reports(rng, pd.Series(counts, districts["id"]), year).assign(year=year, species=species))
    pd.concat(tables).to_csv(root / "cases.csv", index=False)
    for level, of_level in units.groupby("level"):
        of_level.to_file(root / f"level_{level}.geojson")
    (root / "run.toml").write_text("# Every input here is synthetic.\n" + tomli_w.dumps(_settings(seed)))
    return root / "run.toml"


def _units(rng: np.random.Generator) -> gpd.GeoDataFrame:
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    rows = []
    for island, lon in (("W", -28.0), ("E", -24.0)):
        radius = 1 + sum(0.06 * np.cos(wave * angle + rng.uniform(0, 7)) for wave in (2, 3, 5, 9))
        coast = shapely.Polygon(
            np.column_stack([lon + 1.55 * radius * np.cos(angle), -5.5 + 1.95 * radius * np.sin(angle)])
        )
        shapes = {island: coast}
        for level, (kind, parts) in enumerate((("Country", 2), ("Province", 3), ("District", 10))):
            shapes = {
                f"{name}-{i + 1}": part
                for name, shape in shapes.items()
                for i, part in enumerate(divide(rng, shape, parts))
            }
            rows += [(name, f"{kind} {name}", level, shape) for name, shape in shapes.items()]
    return gpd.GeoDataFrame(rows, columns=["id", "name", "level", "geometry"], crs=4326)


def _incidence(rng: np.random.Generator, species: str, covariates: dict[str, np.ndarray]) -> np.ndarray:
    link = LINKS[species]
    hidden = 0.6 * smooth_field(rng, GRID.shape, 9) + 0.3 * smooth_field(rng, GRID.shape, 1)
    predictor = _INTERCEPTS[species] + sum(slope * covariates[name] for name, slope in SLOPES[species].items())
    decline = -0.15 * np.arange(len(YEARS))[:, None, None]
    return link.incidence(link.intensity(predictor + (hidden + decline) / link.power))


def _reports(rng: np.random.Generator, counts: pd.Series, year: int) -> pd.DataFrame:
    """Countries report each year, with bounds. Provinces and most districts report in two years."""
    countries = counts.groupby(counts.index.str[:3]).sum()
    rows = [pd.DataFrame({"cases": countries, "cases_lower": countries * 0.9, "cases_upper": countries / 0.9}).round()]
    if year in DISTRICT_YEARS:
        rows += [
            counts.groupby(counts.index.str[:5]).sum().to_frame("cases"),
            counts[rng.random(len(counts)) < 0.9].to_frame("cases"),
        ]
    return pd.concat(rows).rename_axis("unit_id").reset_index()


def _settings(seed: int) -> dict[str, object]:
    return {
        "name": "Synthetic demo world",
        "store": "out",
        "years": [YEARS[0], YEARS[-1]],
        "species": list(LINKS),
        "seed": seed,
        "units": [{"path": f"level_{level}.geojson", "level": level, "id": "id", "name": "name"} for level in range(3)],
        "cases": {"path": "cases.csv"},
        "population": {"path": "population_{year}.tif"},
        "covariates": {"rain": "rain.tif", "elevation": "elevation.tif"},
        "limits": {"pf": "limits_pf.tif"},
        "regions": {
            "west": {"units": ["W-1", "W-2"], "relapse_zone": "south_america"},
            "east": {"units": ["E-1", "E-2"], "relapse_zone": "south_east_asia"},
        },
        "model": {"mesh_nodes": 400},
    }
