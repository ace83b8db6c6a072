"""Deaths on pixels, and their linear raking (Weiss et al. 2019, 2.2.1.3 and 2.2.3).

Units that no table tells apart form a *cell*. A piece's deaths per case are `gain · shape + floor`,
with a gain and a floor for each member and cell. The shape is the site model's fatality, or else 1.
"""

from dataclasses import dataclass

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.models.burden.ages import AgeSplit
from malariacube.models.maps.ensemble import Rates


@dataclass(frozen=True)
class SiteSurface:
    """The site model's float32 terms in one region."""

    layers: np.ndarray
    scaling: np.ndarray
    """The least, greatest, mean and SD of each layer at the sites. Pixels are held to that range."""
    slopes: np.ndarray
    """Members × layers."""
    offsets: np.ndarray
    """Years × members × cells."""
    age_effects: np.ndarray
    """Members × bins."""
    untreated: np.ndarray
    """Years × cells: the share of cases without effective treatment."""

    def by_age(self, rates: Rates, position: int, cell: np.ndarray) -> list[np.ndarray]:
        """Each bin's deaths per case, treated or not, as members × pieces."""
        predictor = np.take(self.offsets[position], cell, axis=1)
        for name, (least, most, mean, sd), slope in zip(self.layers, self.scaling.T, self.slopes.T, strict=True):
            predictor += slope[:, None] * ((np.clip(rates.pieces.layer(name, rates.year), least, most) - mean) / sd)
        odds_against, untreated = np.exp(-np.maximum(predictor, -50)), self.untreated[position, cell]
        return [untreated / (1 + odds_against * np.exp(-effect)[:, None]) for effect in self.age_effects.T]


@dataclass(frozen=True)
class Mortality:
    """All that turns one region's P. falciparum maps into deaths."""

    cell: np.ndarray
    """By unit."""
    gain: np.ndarray
    floor: np.ndarray
    """Each float32 years × members × cells."""
    ages: AgeSplit
    death_shares: np.ndarray
    """The bins' shares of deaths; empty if they are those of cases."""
    sites: SiteSurface | None

    def shape(self, rates: Rates, relative: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The site model's deaths per case of all ages, and each bin's part of them per head of the bin."""
        assert self.sites is not None
        fatality = self.sites.by_age(rates, rates.year - self.ages.first_year, self.cell[rates.pieces.owner])
        parts = [own * risk for own, risk in zip(fatality, relative, strict=True)]
        shares = self.ages.shares_on(rates.pieces.owner, rates.year)
        return parts[0] * shares[0] + parts[1] * shares[1] + parts[2] * shares[2], parts

    def rebuild(self, rates: Rates, by_age: bool = False) -> list[np.ndarray]:
        """Deaths per person-year as members × pieces: of all ages, and then of each bin if asked."""
        position, cell = rates.year - self.ages.first_year, self.cell[rates.pieces.owner]
        relative = self.ages.relative_incidence(rates) if by_age or self.sites else []
        if self.sites:
            shape, parts = self.shape(rates, relative)
            fatality = np.take(self.gain[position], cell, axis=1) * shape + np.take(self.floor[position], cell, axis=1)
        else:
            fatality = np.take(self.gain[position] + self.floor[position], cell, axis=1)
        np.minimum(fatality, 1, out=fatality)  # against rounding only
        mortality = rates.incidence * fatality
        if not by_age:
            return [mortality]
        if self.sites:
            per_shape = 1 / np.maximum(shape, 1e-30)
            wanted = [np.where(shape > 1e-30, p * per_shape, risk) for p, risk in zip(parts, relative, strict=True)]
        elif len(self.death_shares):
            wanted = list(self.death_shares[:, None] / self.ages.shares_on(rates.pieces.owner, rates.year))
        else:
            return [mortality, *(mortality * risk for risk in relative)]
        return [mortality, *(mortality * risk for risk in _within_cases(wanted, relative, fatality))]


def _within_cases(wanted: list[np.ndarray], relative: list[np.ndarray], fatality: np.ndarray) -> list[np.ndarray]:
    """The bins' relative mortality, moved towards their relative incidence until none has more deaths than cases."""
    highest = fatality * np.maximum.reduce([own / risk for own, risk in zip(wanted, relative, strict=True)])
    if highest.max(initial=0) <= 1:
        return wanted
    kept = np.divide(1 - fatality, highest - fatality, out=np.ones_like(fatality), where=highest > 1)
    return [risk + kept * (own - risk) for own, risk in zip(wanted, relative, strict=True)]


class Raker:
    """Rakes one year's deaths. Arrays are cells × members, of each cell's own land."""

    def __init__(self, tree: Tree, cases: np.ndarray, shaped: np.ndarray, highest: np.ndarray, gain: np.ndarray):
        """`shaped` is the sum of cases × shape, and `highest` the greatest shape."""
        self.tree, self.cases, self.shaped, self.highest = tree, cases, shaped, highest
        self.gain, self.floor = gain.astype(float), np.zeros(gain.shape)

    @property
    def deaths(self) -> np.ndarray:
        return self.gain * self.shaped + self.floor * self.cases

    def rake(self, heads: np.ndarray, totals: np.ndarray) -> None:
        """Meet the totals of these cells as far as their cases allow, the finest first.

        What a total has beyond those inside it goes to the rest of its land. If that cannot be, the
        coarser total stands, and the finer ones are scaled to it.
        """
        settled = np.zeros(len(self.tree), bool)
        for row in np.argsort(-heads):
            span = slice(*self.tree.holds.indptr[heads[row] : heads[row] + 2])
            inside = self.tree.holds.indices[span]
            if settled[inside].any():
                rest = totals[row] - self._deaths_of(inside[settled[inside]])
                self._scale(inside[~settled[inside]], np.maximum(rest, 0))
            self._scale(inside, totals[row])
            settled[inside] = True

    def _deaths_of(self, cells: np.ndarray) -> np.ndarray:
        return (self.gain[cells] * self.shaped[cells] + self.floor[cells] * self.cases[cells]).sum(axis=0)

    def _scale(self, cells: np.ndarray, total: np.ndarray) -> None:
        """Multiply. Where a pixel would then have more deaths than cases, flatten the fatality just enough."""
        cases = np.maximum(self.cases[cells].sum(axis=0), 1e-300)
        wanted, mean = np.minimum(total, cases) / cases, self._deaths_of(cells) / cases
        peak = ((self.gain[cells] * self.highest[cells] + self.floor[cells]) * (self.cases[cells] > 0)).max(
            0, initial=0
        )
        factor = np.divide(wanted, mean, out=np.zeros_like(mean), where=mean > 0)
        too_steep = (factor * peak > 1) & (peak > mean * (1 + 1e-9))
        np.divide(1 - wanted, peak - mean, out=factor, where=too_steep)
        self.gain[cells] *= factor
        self.floor[cells] = self.floor[cells] * factor + np.maximum(wanted - factor * mean, 0)
