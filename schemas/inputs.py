"""Settings of a run's cases, population and covariates, and of how they are prepared."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from malariacube.schemas.files import RasterFile, TableFile

Band = Literal["red", "nir", "blue", "green", "nir2", "swir1", "swir2"]
Index = Literal["evi", "ndvi", "brightness", "wetness"]

_MODIS: tuple[Band, ...] = ("red", "nir", "blue", "green", "nir2", "swir1", "swir2")
INDEX_BANDS: dict[Index, tuple[Band, ...]] = {
    "evi": _MODIS[:3],
    "ndvi": _MODIS[:2],
    "brightness": _MODIS,
    "wetness": _MODIS,
}


class CasesSettings(TableFile):
    """Cases by unit, year and species."""

    missing: Literal["unknown", "zero"] = "unknown"
    """What a unit-year with no row means. `zero` applies to units that hold no finer unit."""


class SeriesFile(RasterFile):
    """A raster that may exist for some years only."""

    years: tuple[Annotated[int, Field(ge=1900, le=2200)], ...] = ()
    """The years that exist, if not all do. Years between them are interpolated, and others take the nearest."""


class PopulationFile(SeriesFile):
    """A raster of people."""

    density: bool = False
    """Whether the values are people per km², and not per cell."""


class PopulationSettings(PopulationFile):
    """People per pixel."""

    share: Literal["land", "area"] = "land"
    """`land` gives all of a pixel's people to the units that touch it, so a coast loses none.
    `area` gives each unit its share of the pixel's area, which suits populous land borders."""
    fallback: tuple[PopulationFile, ...] = ()
    """Further rasters, in order of priority. Each supplies the pixels where those before it have no data."""
    growth: Literal["linear", "exponential"] = "linear"
    """How a pixel's people change between two of the `years`."""
    totals: TableFile | None = None
    """Official totals to scale to: a table of `unit_id, year, population`."""


class CovariateFile(SeriesFile):
    """A covariate. `{date}` in the path, or a time axis in the file, makes it a dated stack."""

    classes: tuple[int, ...] = ()
    """Land-cover classes. The covariate is the share of each pixel that they cover."""
    index: Index | None = None
    """Compute a vegetation index, or tasselled-cap brightness or wetness, from reflectances between 0 and 1."""
    bands: dict[Band, Annotated[int, Field(ge=1)] | str] = {}
    """The band numbers, or variables, that `index` reads. By default they are in MODIS's order: red, nir,
    blue, green, nir2, swir1, swir2."""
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
        if self.bands and not self.index:
            raise ValueError("`bands` needs an `index` to compute")
        if self.index and self.bands and (absent := [b for b in INDEX_BANDS[self.index] if b not in self.bands]):
            raise ValueError(f"`bands` lacks {', '.join(absent)}, which {self.index} needs")
        return self
