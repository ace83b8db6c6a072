"""Errors of counts, each drawn once for all the rows and years that share it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit, ndtri

from malariacube.models import random
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.gamma import gamma_quantiles

LOG_SCALE = -50.0
_ANCHOR_YEAR = 2000


def lasting_normal(seed: int, sources: np.ndarray, memory: np.ndarray, year: int, members: np.ndarray) -> np.ndarray:
    """Members × sources of standard normals, each an AR(1) series over the years with its `memory` as correlation.

    Every series starts in one fixed year and runs both ways, so that a year's draw is the same in any run.
    """
    values = random.normal(random.key(seed, "error", _ANCHOR_YEAR), members, sources)
    drifts = memory < 1
    direction = 1 if year > _ANCHOR_YEAR else -1
    path = values[:, drifts]
    correlation = memory[drifts]
    for step in range(_ANCHOR_YEAR + direction, year + direction, direction) if drifts.any() else ():
        shock = random.normal(random.key(seed, "error", step), members, sources[drifts])
        path = correlation * path + np.sqrt(1 - correlation**2) * shock
    values[:, drifts] = path
    return values


@dataclass(frozen=True)
class Errors:
    """Where the error of each row of some `Counts` comes from. Two-dimensional arrays are rows × kinds of error."""

    source: np.ndarray
    """A key for what was measured. Rows with the same key take the same draw."""
    memory: np.ndarray
    """The correlation of that draw from one year to the next."""
    weight: np.ndarray
    """How far the draw moves the row between its bounds. What the squares leave of 1 is the row's own, each year."""
    sd: np.ndarray
    """How far the draw moves the logit of a share that the row rests on, beyond any bounds."""
    logit: np.ndarray
    """That share's logit. At `LOG_SCALE`, the draw moves the row's logarithm."""
    power: np.ndarray
    """The row is proportional to this power of the share."""
    events: np.ndarray
    """The cases that were actually counted, whose Poisson error the row has. NaN if its bounds or series say all."""
    prior: np.ndarray
    """The Poisson error is a draw from Gamma(events + prior)."""
    fill: np.ndarray
    """Rows × replicates: the factor by which the months that were not reported move the row, and 1 if all were.
    It has no columns if no row lacks any."""

    def __getitem__(self, rows: np.ndarray) -> "Errors":
        return Errors(**{name: values[rows] for name, values in vars(self).items()})

    def without(self, cancelled: np.ndarray) -> tuple["Errors", np.ndarray]:
        """The errors less some of rows × kinds, and the share of each row's log bounds that the rest still span."""
        span = np.sqrt((1 - (self.weight**2 * cancelled).sum(axis=1)).clip(0).round(9))
        weight = self.weight * ~cancelled / np.where(span > 0, span, 1)[:, None]
        return replace(self, weight=weight, sd=self.sd * ~cancelled), span

    def normals(self, seed: int, year: int, members: np.ndarray) -> np.ndarray:
        """Members × rows × kinds."""
        used = (self.weight != 0) | (self.sd != 0)
        sources, first, position = np.unique(self.source[used], return_index=True, return_inverse=True)
        normals = np.zeros((len(members), *used.shape))
        normals[:, used] = lasting_normal(seed, sources, self.memory[used][first], year, members)[:, position]
        return normals

    def draw(self, counts: Counts, chance: np.ndarray, seed: int, year: int, members: np.ndarray) -> np.ndarray:
        """Members × rows of cases, where `chance` is a uniform number of each row's own. Member 0 is the count."""
        counted = np.isfinite(self.events)
        events = np.where(counted, self.events, 0)
        poisson = gamma_quantiles(events + self.prior, chance)
        levels = self.levels(counts, chance, seed, year, members)
        draws = np.where(events > 0, levels * poisson / np.where(events > 0, events, 1), levels + poisson * counted)
        return np.where(members[:, None] == 0, counts.cases, draws)

    def levels(self, counts: Counts, chance: np.ndarray, seed: int, year: int, members: np.ndarray) -> np.ndarray:
        """The same without the Poisson error."""
        normals = self.normals(seed, year, members)
        unshared = np.sqrt((1 - (self.weight**2).sum(axis=1)).clip(0).round(9))
        between = counts.between_bounds((normals * self.weight).sum(axis=2) + unshared * ndtri(chance))
        levels = counts.or_series(np.where(np.isfinite(counts.lower), between, counts.cases), members)
        if self.fill.shape[1]:
            levels = levels * self.fill[:, (members - 1) % self.fill.shape[1]].T
        moved = self.power * (log_expit(self.logit + self.sd * normals) - log_expit(self.logit))
        return np.where(members[:, None] == 0, counts.cases, levels * np.exp(moved.sum(axis=2)))
