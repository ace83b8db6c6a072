"""Copy the rasters, and turn the tables that stand in for rasters into rasters."""

import shutil
from pathlib import Path

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import rasterio
from rasterio.features import rasterize
from rasterio.fill import fillnodata
from rasterio.transform import from_origin

from preparation import CONTEXT, DATA, WORLD

COPIES = {
    "population_2020.tif": WORLD / "rasters/gpw_v4_population_2020_2pt5_min.tif",
    "population_2000_coarse.tif": DATA / "global/gpw_v4_population_count_rev11_2000_15_min.tif",
    "population_2020_brazil.tif": CONTEXT / "rasters/population_2020_2pt5_min_BRA.tif",
    "population_2020_china.tif": CONTEXT / "rasters/population_2020_2pt5_min_CHN.tif",
    "ndvi_greatest.tif": WORLD / "rasters/NDVI_maximum.tif",
    "ndvi_least.tif": WORLD / "rasters/NDVI_minimum.tif",
    "land_cover.tif": WORLD / "rasters/MCD12C1.A2019001.006.2020220162300.tif",
}
SHAPE = (900, 2160)
TRANSFORM = from_origin(-180, 90, 1 / 6, 1 / 6)
"""WorldClim's 10′ grid."""
NET_YEARS = (2000, 2005, 2010, 2015, 2020)
_WET_MONTH_MM = 80  # the rain that sustains transmission (Craig et al. 1999); a drier month counts in part
_COAST = 3  # cells by which a value is carried beyond its roughly drawn polygon


def write_all(inputs: Path) -> None:
    for name, source in COPIES.items():
        shutil.copyfile(source, inputs / name)
    write(inputs / "temperature_monthly.tif", _monthly_temperature())
    write(inputs / "elevation.tif", _elevation())
    rain = _from_the_pole(CONTEXT / "climate/rain_monthly_climatology_15min.tif")
    write(inputs / "wet_months.tif", np.minimum(rain / _WET_MONTH_MM, 1).sum(axis=0, keepdims=True))
    write(inputs / "night_lights.tif", np.log1p(_from_the_pole(CONTEXT / "rasters/night_lights_2016_2pt5_min.tif")))
    provinces = gpd.read_file(WORLD / "boundaries/africa_gaul.gpkg").query("ADMN_LEVEL.astype('int') == 1")
    provinces = provinces.set_index(provinces["GAUL_CODE"].astype(int)).geometry
    means = {
        "duffy_negative": "2011_Duffy_Negativity_Phenotype_Frequency",
        "spraying": "2015_Nature_Africa_IRS_latest_",
    }
    for name, file in means.items():
        table = pd.read_csv(WORLD / f"rasters/africa_admin1_means/{file}_2019_02_11_stats.csv", index_col="zone")
        write(inputs / f"{name}.tif", painted(provinces, table["mean"]))
    provinces = gpd.read_file(WORLD / "boundaries/map_admin1/map.shp")
    provinces = provinces.set_index(provinces["id_1"].astype(int))
    nets = pd.read_csv(WORLD / "interventions/00_ITN_table_Africa_admin1_2000-2020.csv", index_col="ID_1")
    for year in NET_YEARS:
        write(inputs / f"nets_{year}.tif", painted(provinces.geometry, _net_use(provinces, nets[nets["Year"] == year])))


def _monthly_temperature() -> np.ndarray:
    """Each month's mean in °C: the year's mean, plus the departure of the month's maximum from the year's."""
    with rasterio.open(WORLD / "climate/wc1.4_10m_tmax_monthly.tif") as file:
        maxima = file.read(masked=True).astype(np.float32).filled(np.nan)
    with rasterio.open(WORLD / "climate/wc1.4_10m_bio_temperature.tif") as file:
        annual = file.read(1, masked=True).astype(np.float32).filled(np.nan)
    return ((maxima - maxima.mean(axis=0) + annual) / 10).round(1)


def _from_the_pole(path: Path) -> np.ndarray:
    """These rasters cover 45°N to 40°S. Their edge rows are repeated to 90°N and 60°S, where no malaria is left."""
    with rasterio.open(path) as file:
        bands = file.read(masked=True).astype(np.float32).filled(np.nan)
        rows_per_degree = round(1 / file.res[1])
    return np.pad(bands, ((0, 0), (45 * rows_per_degree, 20 * rows_per_degree), (0, 0)), "edge")


def _elevation() -> np.ndarray:
    """In metres, at 5′. The source has steps of 28 m, and no value over the sea."""
    with h5py.File(DATA / "global/Altitude.h5") as file:
        steps = file["Altitude"][:]
    return np.where(steps == 255, 0, 28.0 * steps - 450).clip(min=0)[None]


def _net_use(provinces: gpd.GeoDataFrame, nets: pd.DataFrame) -> pd.Series:
    """A province that the table lacks takes its country's mean."""
    use = nets["Mean_ITN_coverage_rate"]
    national = (use * nets["Pop"]).groupby(nets["ISO"]).sum() / nets["Pop"].groupby(nets["ISO"]).sum()
    return use.groupby(level=0).mean().reindex(provinces.index).fillna(provinces["iso"].map(national))


def painted(shapes: gpd.GeoSeries, values: pd.Series) -> np.ndarray:
    """The values on their polygons, and zero elsewhere: these tables cover Africa alone."""
    known = values.dropna()
    pairs = [(shape, known[code]) for code, shape in shapes.items() if code in known.index]
    image = rasterize(pairs, SHAPE, fill=np.nan, transform=TRANSFORM, dtype="float32")
    return np.nan_to_num(fillnodata(image, np.isfinite(image), max_search_distance=_COAST))[None]


def write(path: Path, bands: np.ndarray) -> None:
    """The bands start at 180°W, 90°N, and go round the globe."""
    _, height, width = bands.shape
    transform = from_origin(-180, 90, 360 / width, 360 / width)
    place = {"crs": "EPSG:4326", "transform": transform, "height": height, "width": width}
    layout = {"count": len(bands), "dtype": "float32", "compress": "deflate", "tiled": True, "interleave": "band"}
    with rasterio.open(path, "w", "GTiff", nodata=np.nan, **place, **layout) as file:
        file.write(bands.astype(np.float32))
