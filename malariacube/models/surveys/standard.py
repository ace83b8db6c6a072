"""Surveys on one scale: microscopy, at each species' standard ages."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from malariacube.models.surveys.ages import CURVES, relative_to_standard
from malariacube.schemas.surveys import Standardisation


def by_microscopy(prevalence: np.ndarray, settings: Standardisation) -> np.ndarray:
    """What microscopy would have found, given the prevalence by rapid test. 0 and 1 stay as they are."""
    return ndtr(settings.rdt_intercept + settings.rdt_slope * ndtri(prevalence))


def standard_prevalence(
    species: str,
    prevalence: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    rapid: np.ndarray,
    settings: Standardisation,
) -> np.ndarray:
    """Prevalence by microscopy at the standard ages. It is a ratio, and so can pass 1."""
    curve = CURVES[species]
    if species == "pf" and settings.pf_age_decline is not None:
        curve = replace(curve, decline=settings.pf_age_decline)
    seen = np.where(rapid, by_microscopy(prevalence, settings), prevalence)
    return seen / relative_to_standard(species, lower, upper, curve)
