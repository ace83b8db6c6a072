"""The real data that fill the stand-ins: Mozambique, with Malawi as a second country.

Where the data folder lacks a publisher's own product, its nearest relative takes the place, as each docstring says.
"""

import re
import unicodedata
from functools import cached_property

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import rasterio
import rasterio.features
from rasterio.io import MemoryFile
from rasterio.transform import from_origin
from rasterio.warp import Resampling, reproject

WEST, NORTH, WIDTH, HEIGHT = 29, -8, 13, 20
NAMES = {"Mozambique": "MOZ", "Malawi": "MWI"}
_SPELLINGS = {
    "distritodelichinga": "cidadedelichinga",
    "distritodenampula": "cidadedenampula",
    "mandlakazi": "mandlakaze",
    "matola": "cidadedamatola",
    "nacalaporto": "nacala",
    "vilankulos": "vilankulo",
    "zumbo": "zumbu",
}


def letters(name):
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name).lower())


def geotiff(bands, arcmin, nodata=-9999.0, declared=True):
    bands = np.asarray(bands, "float32").reshape(-1, *np.shape(bands)[-2:])
    layout = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": "float32"}
    place = {"crs": "EPSG:4326", "transform": _transform(arcmin), "nodata": nodata if declared else None}
    with MemoryFile() as file:
        with file.open(driver="GTiff", **layout, **place) as raster:
            raster.write(np.where(np.isnan(bands), nodata, bands))
        return file.read()


def _transform(arcmin):
    return from_origin(WEST, NORTH, arcmin / 60, arcmin / 60)


def _shape(arcmin):
    return round(HEIGHT * 60 / arcmin), round(WIDTH * 60 / arcmin)


class Mozambique:
    def __init__(self, data):
        self.data = data

    def raster(self, name, arcmin):
        with rasterio.open(self.data / name) as source:
            values = np.full((source.count, *_shape(arcmin)), np.nan, "float32")
            place = {"dst_transform": _transform(arcmin), "dst_crs": "EPSG:4326", "dst_nodata": np.nan}
            reproject(rasterio.band(source, list(source.indexes)), values, **place, resampling=Resampling.nearest)
            return values * source.scales[0]

    def _provinces(self, path, iso3, column):
        return gpd.read_file(self.data / path, where=f"{column} = '{iso3}'")

    @cached_property
    def districts(self):
        shapes = gpd.read_file(self.data / "world/subnational/mozambique/districts.gpkg")
        return shapes.set_geometry(shapes.simplify_coverage(0.02).make_valid(method="structure", keep_collapsed=False))

    @cached_property
    def boundaries(self):
        """`name, geometry` by country and level. Malawi's are Natural Earth's, and stop at the first level."""
        malawi = self._provinces("world/boundaries/ne_10m_admin_1.gpkg", "MWI", "adm0_a3")
        frames = {
            ("MOZ", 2): self.districts.assign(name=self.districts["ADM2_PT"]),
            ("MOZ", 1): self.districts.assign(name=self.districts["ADM1_PT"]).dissolve("name").reset_index(),
            ("MOZ", 0): self.districts.dissolve().assign(name="Mozambique"),
            ("MWI", 1): malawi,
            ("MWI", 0): malawi.dissolve().assign(name="Malawi"),
        }
        return {key: frame[["name", "geometry"]] for key, frame in frames.items()}

    @cached_property
    def estimates(self):
        rows = pd.read_csv(self.data / "national/who_wmr/wmr2024f_estimates.csv")
        return rows.assign(iso3=rows["Country/area"].map(NAMES)).dropna(subset="iso3")

    @cached_property
    def _people_by_country(self):
        people = self.raster("world/rasters/gpw_v4_population_2020_2pt5_min.tif", 2.5)[0]
        codes = self.raster("world/rasters/gpw_v4_country_2pt5_min.tif", 2.5)[0]
        table = pd.read_csv(self.data / "world/rasters/gpw_v4_country_2pt5_min.csv")
        code_of = table.set_index("iso3").iloc[:, 0]
        return {iso3: np.where(codes == code_of[iso3], people, np.nan) for iso3 in NAMES.values()}

    def people(self, iso3, year):
        """GPW's pattern of 2020, scaled to WHO's population of the year."""
        rows = self.estimates[(self.estimates["iso3"] == iso3) & (self.estimates["Year"] == year)]
        pattern = self._people_by_country[iso3]
        return pattern * rows["Population denominator for incidence and mortality rate"].item() / np.nansum(pattern)

    @cached_property
    def climate(self):
        """By WorldClim's names. The months' temperatures are their maxima, moved to the year's mean."""
        maxima = self.raster("world/climate/wc1.4_10m_tmax_monthly.tif", 10) / 10
        mean = self.raster("global/wc2.1_10m_bio_1.tif", 10)
        with h5py.File(self.data / "global/Altitude.h5") as file:
            top = (90 - NORTH) * 12
            left = (180 + WEST) * 12
            coded = file["Altitude"][top : top + HEIGHT * 12 : 2, left : left + WIDTH * 12 : 2].astype(float)
        return {
            "tavg": maxima - maxima.mean(axis=0) + mean,
            "prec": self.raster("context/climate/rain_monthly_climatology_15min.tif", 10),
            "elev": np.where(coded == 255, np.nan, 28 * coded - 450)[None],
        }

    @cached_property
    def travel_time(self):
        return self.raster("world/rasters/map_africa_time_to_city_2015.tif", 5)

    @cached_property
    def nets(self):
        """By year, each province's mean."""
        table = pd.read_csv(self.data / "world/interventions/00_ITN_table_Africa_admin1_2000-2020.csv")
        shapes = self._provinces("world/boundaries/map_admin1/map.shp", "MOZ", "iso")
        rows = shapes.merge(table, left_on="id_1", right_on="ID_1")
        options = {"fill": np.nan, "transform": _transform(10), "all_touched": True, "dtype": "float32"}
        return {
            year: rasterio.features.rasterize(
                zip(part.geometry, part["Mean_ITN_coverage_rate"], strict=True), _shape(10), **options
            )
            for year, part in rows.groupby("Year")
        }

    @cached_property
    def sites(self):
        return pd.read_csv(self.data / "world/surveys/coastal.PR.final.csv")

    @cached_property
    def survey_regions(self):
        return self._provinces("local/boundaries/survey_regions.gpkg", "MOZ", "iso3")

    @cached_property
    def regional_prevalence(self):
        return pd.read_csv(self.data / "local/surveys/dhs_regions_2009_2024.csv").query("iso3 == 'MOZ'")

    @cached_property
    def care_seeking(self):
        return pd.read_csv(self.data / "world/interventions/dhs_fever_treatment_by_region.csv").query("ISO == 'MZ'")

    @cached_property
    def months(self):
        """The programme's monthly cases under their real DHIS2 ids, with each unit's row among the `districts`."""
        rows = pd.read_csv(self.data / "world/subnational/mozambique/harmonized_data.csv")
        position = {letters(name): row for row, name in enumerate(self.districts["ADM2_PT"])}
        rows["district"] = rows["orgunitname"].map(letters).replace(_SPELLINGS).map(position)
        return rows.dropna(subset=["district", "disease_cases"]).astype({"district": int})
