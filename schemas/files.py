"""Settings that point at a user's file and say how to read it."""

import os
from typing import Any

from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Location


class File(Block):
    """A file. A bare path may stand for the whole block."""

    path: Location

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | os.PathLike) else value


class TableFile(File):
    """A table."""

    columns: dict[str, str] = {}
    """The file's own name for a column, such as `{unit_id = "District"}`."""


class RasterFile(File):
    """A raster. `{year}` in the path makes it a yearly series."""

    band: int | None = Field(None, ge=1)
    """The band to read, counted from 1, where there are several."""


class UnitsFile(File):
    """Boundaries of one admin level."""

    level: int = Field(ge=0)
    """The admin level: 0 for countries, and higher for finer units."""
    id: str
    """The column of unit ids."""
    name: str | None = None
    """The column of unit names."""
    parent: str | None = None
    """The column of parents' ids. Without it, the hierarchy comes from the geometry."""
    layer: str | None = None
    """The layer, in a file that has several."""
    region: str | None = None
    """The column that names each top-level unit's region."""
    relapse_zone: str | None = None
    """The column that names each unit's P. vivax relapse zone. Finer units inherit it."""
