"""Counts by unit and month, as the model takes them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Panel:
    """The counts of units that do not overlap, of one species and country. Two-dimensional arrays are units × months.

    Months are consecutive, and the first is the first of a year.
    """

    cases: np.ndarray
    """NaN where nothing was reported."""
    covered: np.ndarray
    """The share of the month that its count covers: 0 without a count, and under 1 if a week or a part is missing."""
    parent: np.ndarray
    """Each unit's parent, numbered from 0 without gaps. Units of one parent are each other's neighbours."""

    @classmethod
    def of(cls, cases: np.ndarray, parent: np.ndarray | None = None) -> Self:
        """Whole months. `parent` holds any labels, and by default all units have the same."""
        labels = np.zeros(len(cases)) if parent is None else parent
        return cls(cases, np.isfinite(cases).astype(float), np.unique(labels, return_inverse=True)[1])

    @property
    def months(self) -> int:
        return self.cases.shape[1]

    @property
    def reported(self) -> np.ndarray:
        return self.covered > 0

    def without(self, hidden: np.ndarray) -> Self:
        return replace(self, cases=np.where(hidden, np.nan, self.cases), covered=np.where(hidden, 0.0, self.covered))

    def between(self, start: int, stop: int) -> Self:
        """These months only. Those past the last have no counts."""
        cases = padded(self.cases[:, start:stop], stop - start, np.nan)
        return replace(self, cases=cases, covered=padded(self.covered[:, start:stop], stop - start, 0.0))

    def sum_of_neighbours(self, values: np.ndarray) -> np.ndarray:
        """For each unit and month, the sum of `values` over the parent's other units."""
        sums = np.zeros((self.parent.max() + 1, values.shape[1]))
        np.add.at(sums, self.parent, values)
        return sums[self.parent] - values


def padded(values: np.ndarray, months: int, blank: float) -> np.ndarray:
    """Units × months, lengthened with `blank`."""
    return np.pad(values, ((0, 0), (0, months - values.shape[1])), constant_values=blank)


def shifted(values: np.ndarray, lag: int, blank: float) -> np.ndarray:
    """Each month's value from `lag` months before, or after if that is negative."""
    months = values.shape[1]
    wide = np.pad(values, ((0, 0), (abs(lag), abs(lag))), constant_values=blank)
    return wide[:, abs(lag) - lag :][:, :months]
