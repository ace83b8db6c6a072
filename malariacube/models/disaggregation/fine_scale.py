"""How much incidence varies between pixels that the model cannot tell apart."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from malariacube.models.disaggregation.model import Disaggregation


def fine_scale_sd(model: Disaggregation, hyper: Mapping[str, float], chance: np.ndarray) -> np.ndarray:
    """The standard deviation of log incidence for each replicate, at its quantile `chance`."""
    if model.settings.fine_scale_sd != "estimated":
        return np.full(len(chance), model.settings.fine_scale_sd)
    return 0.45 * np.exp(0.4 * ndtri(chance))
