"""Indices of surface reflectance."""

from collections.abc import Mapping

import numpy as np

from malariacube.schemas.inputs import INDEX_BANDS, Band, Index

_TASSELLED_CAP = {  # Lobser and Cohen (2007), for MODIS bands 1 to 7
    "brightness": (0.4395, 0.5945, 0.2460, 0.3918, 0.3506, 0.2136, 0.2678),
    "wetness": (0.1147, 0.2489, 0.2408, 0.3132, -0.3122, -0.6416, -0.5087),
}


def spectral_index(index: Index, reflectance: Mapping[Band, np.ndarray]) -> np.ndarray:
    """EVI is that of Huete et al. (2002). A vegetation index beyond ±1, as over cloud and snow, is no data."""
    if index in _TASSELLED_CAP:
        terms = zip(_TASSELLED_CAP[index], INDEX_BANDS[index], strict=True)
        return np.asarray(sum(weight * reflectance[band] for weight, band in terms))
    red = reflectance["red"]
    nir = reflectance["nir"]
    below = (nir + 6 * red - 7.5 * reflectance["blue"] + 1) / 2.5 if index == "evi" else nir + red
    values = (nir - red) / np.where(below > 0, below, np.nan)
    return np.where(np.abs(values) <= 1, values, np.nan)
