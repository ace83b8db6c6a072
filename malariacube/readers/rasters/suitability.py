"""A raster of one month's temperatures, read as a species' temperature suitability."""

from dataclasses import replace

import numpy as np

from malariacube.geo.regrid import Raster
from malariacube.models.preparation.limits import suitability
from malariacube.schemas.errors import InputError, Problem

_HOTTEST = 60  # °C


def as_suitability(temperature: Raster, species: str, name: str) -> Raster:
    def read(rows: slice, columns: slice) -> np.ndarray:
        values = temperature.read(rows, columns)
        if (values > _HOTTEST).any():
            cause = f"has values such as {np.nanmax(values):g}, which cannot be °C"
            raise InputError(Problem(name, cause, "Set its `scale`, `offset` or `nodata`"))
        return suitability(values, species)

    return replace(temperature, read=read)
