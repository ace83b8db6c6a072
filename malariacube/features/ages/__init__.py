"""Incidence and prevalence by age. Other features may use the names here, and no others."""

from malariacube.features.ages.feature import Ages
from malariacube.features.ages.measure import in_age_bins
from malariacube.features.ages.model import AgeSplit

__all__ = ["AgeSplit", "Ages", "in_age_bins"]
