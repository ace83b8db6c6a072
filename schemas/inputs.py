"""Settings of a run's cases, population and covariates, and of how they are prepared."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from malariacube.schemas.base import Share
from malariacube.schemas.counts import CountsFile
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile

Band = Literal["red", "nir", "blue", "green", "nir2", "swir1", "swir2"]
Index = Literal["evi", "ndvi", "brightness", "wetness"]

_MODIS: tuple[Band, ...] = ("red", "nir", "blue", "green", "nir2", "swir1", "swir2")
INDEX_BANDS: dict[Index, tuple[Band, ...]] = {
    "evi": _MODIS[:3],
    "ndvi": _MODIS[:2],
    "brightness": _MODIS,
    "wetness": _MODIS,
}


class CasesSettings(CountsFile):
    """Cases by unit, year and species."""

    missing: Literal["unknown", "zero"] = "unknown"
    """What a unit-year with no row means. `zero` applies to units that hold no finer unit."""
    missing_months: Literal["refuse", "unknown", "zero", "scale", "model"] = "refuse"  # type: ignore[assignment]
    """For a year that lacks a month, a week or a quarter: stop, take the year as unknown, take what is missing as
    zero, scale the rest up to a whole year, or fill it by the model of the months."""
    species_counts: TableFile | None = None
    """Cases of known species, as `unit_id, year, pf, pv` and optionally `mixed`. Their shares split the rows whose
    `species` is `both`."""


class SeriesFile(RasterFile):
    """A raster that may exist for some years only."""

    years: tuple[Annotated[int, Field(ge=1900, le=2200)], ...] = ()
    """The years that exist, if not all do. Years between them are interpolated, and others take the nearest."""


class PopulationFile(SeriesFile):
    """A raster of people."""

    density: bool = False
    """Whether the values are people per km², and not per cell."""
    add_up: bool | None = None
    """Whether the files in `path` are groups of people to be added up, and not tiles. By default they are if their
    names give each a sex or an age of its own."""
    everyone: bool = False
    """Take it as all the people, though it is named for one sex or age."""


class PopulationSettings(PopulationFile):
    """People per pixel."""

    share: Literal["auto", "land", "area"] = "auto"
    """People are counted cell by cell. `land` gives all of a cell's people to the units that touch it, and those of
    a cell that none touches to the units in its pixel, so a coast loses none. `area` gives each unit its share of
    each cell's area, which suits a land border. `auto` takes `area` where the raster's people go on for about 10 km
    beyond the units, and `land` elsewhere."""
    max_gap: Share = 0.25
    """The share of a unit's land that may lie outside the rasters' extent. Nobody is counted there."""
    fallback: tuple[PopulationFile, ...] = ()
    """Further rasters, in order of priority. Each supplies the land where those before it have no data."""
    fill: tuple[str, ...] = ()
    """The ids of units whose empty land is a hole in the census. It takes the median density of the unit's settled
    land."""
    growth: Literal["linear", "exponential"] = "linear"
    """How a pixel's people change between two of the `years`."""
    totals: TableFile | None = None
    """Official totals to scale to: a table of `unit_id, year, population`."""


class CovariateFile(SeriesFile):
    """A covariate. `{date}` in the path, or a time axis in the file, makes it a dated stack."""

    classes: tuple[int, ...] | Literal["each"] = ()
    """Land-cover classes. The covariate is the share of each pixel that they cover. `each` makes one such
    covariate of every class."""
    index: Index | None = None
    """Compute a vegetation index, or tasselled-cap brightness or wetness, from reflectances between 0 and 1."""
    bands: dict[Band, Annotated[int, Field(ge=1)] | str] = {}
    """The band numbers, or variables, that `index` reads. By default they are in MODIS's order: red, nir,
    blue, green, nir2, swir1, swir2."""
    suitability: Literal["pf", "pv"] | None = None
    """Compute this species' temperature suitability from the mean temperature of each month, in °C."""
    fill_gaps: bool = False
    """Fill cells with no data, such as clouds, from other dates and from nearby cells."""
    fill_distance: int = Field(10, ge=1, le=100)
    """How many cells away `fill_gaps` may look."""
    spatial: Literal["mean", "sd", "min", "max"] = "mean"
    """The summary of the cells in a pixel."""
    annual: Literal["mean", "sd", "min", "max"] | None = None
    """The summary of a year's dates; by default their mean. If it is set, undated bands count as a year's dates."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.index and (self.classes or self.band or self.variable):
            raise ValueError("`index` reads `bands`, so it cannot go with `classes`, `band` or `variable`")
        if self.suitability and (self.index or self.classes):
            raise ValueError("`suitability` reads temperatures, so it cannot go with `index` or `classes`")
        if self.bands and not self.index:
            raise ValueError("`bands` needs an `index` to compute")
        if self.index and self.bands and (absent := [b for b in INDEX_BANDS[self.index] if b not in self.bands]):
            raise ValueError(f"`bands` lacks {', '.join(absent)}, which {self.index} needs")
        return self
