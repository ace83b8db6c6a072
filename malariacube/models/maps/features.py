"""The columns of the regression: an intercept, standardised covariates and, if asked, their bends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.models.maps.pieces import Pieces


@dataclass(frozen=True)
class Features:
    names: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    knots: np.ndarray
    """Where, in standard deviations, each covariate has a bump. Bumps fade, so they never extrapolate."""

    @classmethod
    def standardising(cls, pieces: Pieces, names: Sequence[str], year: int, knots: Sequence[float] = ()) -> "Features":
        """Standardise over these pieces. A constant covariate becomes a column of zeros."""
        centre, scale = np.array([_moments(pieces, name, [year])[0] for name in names]).reshape(-1, 2).T.copy()
        return cls(np.array(names, dtype=str), centre, scale, np.array(knots, dtype=float))

    @classmethod
    def over_years(
        cls, pieces: Pieces, names: Sequence[str], years: Sequence[int], bends: Sequence[float]
    ) -> "Features":
        """Standardised over all the years together, so that a rise in coverage stays a rise."""
        by_name = np.array([_moments(pieces, name, years) for name in names]).reshape(len(names), len(years), 2)
        centres, scales = by_name.T.copy()
        within = np.nan_to_num(scales, posinf=0) ** 2
        centre = centres.mean(axis=0)
        spread = np.sqrt(within.mean(axis=0) + centres.var(axis=0))
        scale = np.where(spread > 1e-6 * np.abs(centre), spread, np.inf)
        return cls(np.array(names, dtype=str), centre, scale, np.array(bends, float))

    @property
    def linear(self) -> int:
        """How many columns come before the bumps."""
        return 1 + len(self.names)

    def __len__(self) -> int:
        return self.linear + len(self.names) * len(self.knots)

    def only(self, chosen: np.ndarray) -> tuple["Features", np.ndarray]:
        """The features of the covariates marked in `chosen`, and where their columns but the intercept stand here."""
        columns = 1 + np.flatnonzero(np.tile(chosen, 1 + len(self.knots)))
        return Features(self.names[chosen], self.centre[chosen], self.scale[chosen], self.knots), columns

    def matrix(self, pieces: Pieces, year: int) -> np.ndarray:
        """A float32 row for each column of the regression, with a value for each piece."""
        out = np.empty((len(self), len(pieces)), np.float32)
        out[0] = 1
        for index, name in enumerate(self.names):
            out[1 + index] = (pieces.covariate(str(name), year) - self.centre[index]) / self.scale[index]
        z = out[1 : self.linear]
        for index, knot in enumerate(self.knots):
            first = self.linear + index * len(z)
            out[first : first + len(z)] = np.exp(-0.5 * (z - np.float32(knot)) ** 2)
        return out


def _moments(pieces: Pieces, name: str, years: Sequence[int]) -> list[tuple[float, float]]:
    """Each year's mean and SD of a covariate. The SD is infinite where the covariate is constant."""
    weights = pieces.share.astype(float) / pieces.share.sum(dtype=float)
    moments: list[tuple[float, float]] = []
    previous = np.empty(0)
    for year in years:
        values = pieces.covariate(name, year)
        if not moments or not np.array_equal(values, previous):
            centre = np.einsum("i,i", values, weights, dtype=float)
            gaps = np.subtract(values, centre, dtype=float)
            spread = np.sqrt(np.einsum("i,i,i", gaps, gaps, weights))
        moments.append((centre, spread if spread > 1e-6 * abs(centre) else np.inf))
        previous = values
    return moments
