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
        centre = np.zeros(len(names))
        scale = np.ones(len(names))
        for index, name in enumerate(names):
            values = pieces.covariate(name, year).astype(float)
            centre[index] = np.average(values, weights=pieces.share)
            spread = np.sqrt(np.average((values - centre[index]) ** 2, weights=pieces.share))
            scale[index] = spread if spread > 1e-6 * abs(centre[index]) else np.inf
        return cls(np.array(names, dtype=str), centre, scale, np.array(knots, dtype=float))

    @classmethod
    def over_years(
        cls, pieces: Pieces, names: Sequence[str], years: Sequence[int], bends: Sequence[float]
    ) -> "Features":
        """Standardised over all the years together, so that a rise in coverage stays a rise."""
        yearly = [cls.standardising(pieces, names, year) for year in years]
        centres = np.array([features.centre for features in yearly])
        within = np.nan_to_num([features.scale for features in yearly], posinf=0) ** 2
        centre = centres.mean(axis=0)
        spread = np.sqrt(within.mean(axis=0) + centres.var(axis=0))
        scale = np.where(spread > 1e-6 * np.abs(centre), spread, np.inf)
        return cls(yearly[0].names, centre, scale, np.array(bends, float))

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
