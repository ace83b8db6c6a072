"""Settings that point at a raster or at boundaries, and say how to read them."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from malariacube.schemas.base import Location, UnitId
from malariacube.schemas.files import File, TextFile

_Year = Annotated[int, Field(ge=1900, le=2200)]


class RasterFile(File):
    """A raster: GeoTIFF, NetCDF or Zarr. `{year}` in the path makes it a yearly series."""

    tiles: tuple[Location, ...] = ()
    """Further files that make one raster with `path`. A list as `path`, or `*` in it, says the same."""
    band: int | None = Field(None, ge=1)
    """The band or time step to read, counted from 1, where there are several."""
    variable: str | None = None
    """The variable of a NetCDF or Zarr file, where there are several."""
    nodata: float | tuple[float, ...] | None = None
    """A stored value, or several, that mean no data, besides the one that the file declares. `[]` says that a value
    which looks like such a fill is real."""
    scale: float | None = None
    """What stored values are multiplied by, in place of the file's own scale."""
    offset: float | None = None
    """What is then added, in place of the file's own offset."""
    crs: str | None = None
    """The coordinate reference system, such as `EPSG:32738`, in place of the file's own."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        value = {"path": value} if isinstance(value, list | tuple) else value
        if isinstance(value, dict) and isinstance(paths := value.get("path"), list | tuple) and paths:
            return value | {"path": paths[0], "tiles": [*paths[1:], *value.get("tiles", ())]}
        return value

    def each_tile(self) -> list[Self]:
        """The same settings for each of its files alone."""
        return [self.model_copy(update={"path": path, "tiles": ()}) for path in (self.path, *self.tiles)]


class UnitsFile(TextFile):
    """Boundaries: a shapefile (zipped or not), GeoPackage, GeoJSON or GeoParquet; or several, with `*`."""

    level: int | None = Field(None, ge=0)
    """The admin level: 0 for countries, and higher for finer units. Without it, every level is read from a file
    of GADM, HDX, geoBoundaries or DHIS2."""
    id: str | None = None
    """The column of unit ids. The files of those four need none."""
    years: tuple[_Year, _Year] | None = None
    """The first and the last year of these outlines, where a level's boundaries have changed."""
    only: dict[str, UnitId | tuple[UnitId, ...]] = {}
    """Read only the features with these values, such as `{adm0_a3 = "IND"}`."""
    name: str | None = None
    """The column of unit names."""
    parent: str | None = None
    """The column of parents' ids. Without it, the hierarchy comes from the geometry."""
    layer: str | None = None
    """The layer, or the shapefile in an archive, where there are several."""
    region: str | None = None
    """The column that names each top-level unit's region."""
    relapse_zone: str | None = None
    """The column that names each unit's P. vivax relapse zone. Finer units inherit it."""
    crs: str | None = None
    """The coordinate reference system, such as `EPSG:32738`, in place of the file's own."""

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years and years[0] > years[1]:
            raise ValueError("must give the first year before the last")
        return years
