"""Settings that point at a user's file and say how to read it."""

import codecs
import os
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from malariacube.schemas.base import Block, Location, UnitId


class File(Block):
    """A file. A bare path may stand for the whole block."""

    path: Location
    """A path or a URL. A relative path starts at the settings file."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, File) and not isinstance(value, cls):
            return value.model_dump(exclude_unset=True)
        return {"path": value} if isinstance(value, str | os.PathLike) else value


class TextFile(File):
    """A file that holds text."""

    encoding: str | None = None
    """The text's encoding, such as `cp1251`, where it is not UTF-8, UTF-16 or Western European."""

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, value: str | None) -> str | None:
        try:
            codecs.lookup(value or "utf-8")
            "a".encode(value or "utf-8")
        except LookupError:
            raise ValueError("is not a known text encoding") from None
        return value


class TableFile(TextFile):
    """A table: CSV or other separated text, Excel or Parquet."""

    columns: dict[str, str] = {}
    """The file's own name for a column, such as `{unit_id = "District"}`."""
    constants: dict[str, UnitId] = {}
    """The value of a column that the file lacks, such as `{species = "pf", year = 2020}`."""
    only: dict[str, UnitId | tuple[UnitId, ...]] = {}
    """Read only the rows with these values, such as `{Indicator = "Confirmed cases"}`."""
    sheet: str | None = None
    """The sheet of a workbook, where several could be meant."""
    separator: str | None = Field(None, min_length=1, max_length=1)
    """The character between cells. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is detected, and a number that could be read both ways is refused."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 01/02/2020 is in February (`dmy`) or January (`mdy`), where the other dates do not show it."""
    missing_months: Literal["refuse", "unknown", "zero", "scale"] = "refuse"
    """For a year of monthly rows that lacks a month: stop, take the year as unknown, take the month as
    zero, or scale the other months up to twelve."""


class RasterFile(File):
    """A raster: GeoTIFF, NetCDF or Zarr. `{year}` in the path makes it a yearly series."""

    band: int | None = Field(None, ge=1)
    """The band or time step to read, counted from 1, where there are several."""
    variable: str | None = None
    """The variable of a NetCDF or Zarr file, where there are several."""
    nodata: float | None = None
    """A stored value that means no data, besides the one that the file declares."""
    scale: float | None = None
    """What stored values are multiplied by, in place of the file's own scale."""
    offset: float | None = None
    """What is then added, in place of the file's own offset."""
    crs: str | None = None
    """The coordinate reference system, such as `EPSG:32738`, in place of the file's own."""


class UnitsFile(TextFile):
    """Boundaries of one admin level: a shapefile (zipped or not), GeoPackage, GeoJSON or GeoParquet."""

    level: int = Field(ge=0)
    """The admin level: 0 for countries, and higher for finer units."""
    id: str
    """The column of unit ids."""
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
