"""A table's counts by month, with the names of their places and dates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.features.months.panel import Panel
from malariacube.features.months.posterior import Streams
from malariacube.models import random

_JULY = 7


@dataclass(frozen=True)
class MonthlyCounts:
    """One species in one set of units that do not overlap."""

    species: str
    panel: Panel
    places: pd.DataFrame
    """`unit_id, level, name`: the panel's units, and after them the places that are published as their sums."""
    holders: np.ndarray
    """Units × tiers: the rows of `places` that hold each unit, or -1."""
    first_year: int
    first_month: int = 1
    """The Gregorian month in which the table's years start."""
    rain: np.ndarray | None = None
    """Units × months."""

    @property
    def units(self) -> int:
        return len(self.panel.cases)

    def dates(self, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gregorian year and month of some of the panel's months."""
        years, positions = np.divmod(months + self.first_month - 1, 12)
        return years + self.first_year - (self.first_month > _JULY), positions + 1

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From a row for each unit to a row for each place."""
        return self._membership @ values.astype(float)

    def streams(self, seed: int) -> Streams:
        def stream(*purpose: str | int) -> np.random.Generator:
            return np.random.default_rng(random.key(seed, "months", self.species, *purpose))

        labels = (self.places["level"].astype(str) + " " + self.places["unit_id"])[: self.units]
        first_of_parent = labels.groupby(self.panel.parent).min()
        parents = [stream("parent of", label) for label in first_of_parent]
        return Streams(stream("country of", labels.min()), parents, [stream("unit", label) for label in labels])

    @cached_property
    def _membership(self) -> sparse.csr_array:
        places = np.column_stack([np.arange(self.units), self.holders])
        units, tiers = np.nonzero(places >= 0)
        return sparse.csr_array((np.ones(len(units)), (places[units, tiers], units)), (len(self.places), self.units))
