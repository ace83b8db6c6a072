"""Deaths on pixels, and their linear raking (Weiss et al. 2019, 2.2.1.3 and 2.2.3).

Units that no table tells apart form a *cell*. A piece's deaths per case are `gain · shape + floor`,
with a gain and a floor for each member and cell. The shape is the site model's fatality, or else 1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from malariacube.features.ages import AgeSplit
from malariacube.geo.tree import Tree
from malariacube.inference.kernels import exp32, f32, kernel, reads, writes
from malariacube.models.maps.curves import read_curve
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.multiples import Members
from malariacube.models.maps.runs import run_edges, scaled_runs
from malariacube.schemas.deaths import AgeFatality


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

    def design(self, rates: Rates) -> np.ndarray:
        """Layers × pieces, standardised."""
        values = np.array([rates.pieces.layer(name, rates.year) for name in self.layers], np.float32)
        least, most, mean, sd = self.scaling[:, :, None]
        return (np.clip(values.reshape(-1, len(rates.pieces)), least, most) - mean) / sd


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
    """The bins' shares of deaths; empty if they are not fixed."""
    sites: SiteSurface | None
    death_risks: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Relative mortality by age, laid out as `AgeSplit.risks`; empty if a case is as fatal at any age."""

    def shape(self, rates: Rates) -> tuple[np.ndarray, np.ndarray]:
        """The site model's deaths per case as members × pieces, and each bin's part of them per head of the bin."""
        assert self.sites is not None
        sites = self.sites
        position = rates.year - self.ages.first_year
        cell = self.cell[rates.pieces.owner]
        shape = np.empty_like(rates.incidence)
        parts = np.empty((3, *rates.incidence.shape), np.float32)
        shares = np.ascontiguousarray(self.ages.shares_on(rates.pieces.owner, rates.year))
        _site_fatality(
            rates.prevalence,
            np.ascontiguousarray(self.ages.risks, np.float32),
            shares,
            sites.design(rates),
            sites.slopes,
            sites.offsets[position],
            cell,
            np.exp(-sites.age_effects),
            sites.untreated[position, cell],
            shape,
            parts,
        )
        return shape, parts

    def rebuild(self, rates: Rates, by_age: bool = False) -> list[Members]:
        """Deaths per person-year as members × pieces: of all ages, and then of each bin if asked."""
        position = rates.year - self.ages.first_year
        cell = self.cell[rates.pieces.owner]
        if self.sites:
            return self._by_site_model(rates, position, cell, by_age)
        edges = run_edges(cell)
        run_cells = cell[edges[:-1]]
        of_runs = np.minimum(self.gain[position].take(run_cells, axis=1) + self.floor[position][:, run_cells], 1)
        mortality = scaled_runs(rates.incidence, edges, of_runs)
        if not by_age:
            return [mortality]
        if len(self.death_shares):
            by_bin = list(self.death_shares[:, None] / self.ages.shares_on(rates.pieces.owner, rates.year))
        elif not len(self.death_risks):
            return [mortality, *self.ages.in_bins(mortality, rates)]
        elif of_runs.max() * self._widest_fatality_ratio <= 1:  # so that no bin can have more deaths than cases
            return [mortality, *self._deaths_split.in_bins(mortality, rates)]
        else:
            by_bin = self._deaths_split.relative_incidence(rates)
        fatality = np.repeat(of_runs, np.diff(edges), axis=1)
        relative = self.ages.relative_incidence(rates)
        return [mortality, *(mortality * risk for risk in _within_cases(by_bin, relative, fatality))]

    def _by_site_model(self, rates: Rates, position: int, cell: np.ndarray, by_age: bool) -> list[Members]:
        shape, parts = self.shape(rates)
        fatality = np.empty_like(shape)
        _raked(shape, self.gain[position], self.floor[position], cell, fatality)
        mortality = rates.incidence * fatality
        if not by_age:
            return [mortality]
        relative = self.ages.relative_incidence(rates)
        per_shape = 1 / np.maximum(shape, 1e-30)
        by_bin = [np.where(shape > 1e-30, p * per_shape, risk) for p, risk in zip(parts, relative, strict=True)]
        return [mortality, *(mortality * risk for risk in _within_cases(by_bin, relative, fatality))]

    @cached_property
    def _deaths_split(self) -> AgeSplit:
        return replace(self.ages, risks=self.death_risks)

    @cached_property
    def _widest_fatality_ratio(self) -> float:
        """The most by which one bin's fatality can exceed another's, at any prevalence."""
        knots = np.union1d(self.death_risks[0], self.ages.risks[0])
        deaths, cases = (
            np.array([np.interp(knots, risks[0], of_bin) for of_bin in risks[1:]])
            for risks in (self.death_risks, self.ages.risks)
        )
        fatality = deaths / np.maximum(cases, 1e-30)
        return float(fatality.max() / max(fatality.min(), 1e-30))


def death_risks(case_risks: np.ndarray, age_fatality: AgeFatality) -> np.ndarray:
    """Each bin's relative incidence times its relative fatality, at the prevalences where either bends.

    The product is curved between those but is read as a line, so it is also given halfway between them.
    """
    if not age_fatality:
        return np.empty(0)
    levels, under5, older_children = np.array(age_fatality, float).T
    bends = np.union1d(case_risks[0], levels)
    knots = np.union1d(bends, (bends[1:] + bends[:-1]) / 2)
    incidence = np.array([np.interp(knots, case_risks[0], risks) for risks in case_risks[1:]])
    fatality = [np.interp(knots, levels, ratios) for ratios in (under5, older_children, np.ones(len(levels)))]
    return np.vstack([knots, incidence * fatality])


_MATRIX = reads("float32", 2)
_OUT = writes("float32", 2)


@kernel(*[_MATRIX] * 6, reads("int64"), _MATRIX, reads("float32"), _OUT, writes("float32", 3))
def _site_fatality(
    prevalence: Any,
    risks: Any,
    shares: Any,
    design: Any,
    slopes: Any,
    offsets: Any,
    cell: Any,
    age_odds: Any,
    untreated: Any,
    shape: Any,
    parts: Any,
) -> None:
    """`age_odds` multiplies the odds of surviving. One member's rows stay in the processor's cache throughout."""
    logit = np.empty(len(cell), np.float32)
    cases = np.empty(len(cell), np.float32)
    for k in range(len(shape)):
        for i in range(len(cell)):
            logit[i] = offsets[k, np.uint32(cell[i])]
        for layer in range(len(design)):
            slope = slopes[k, layer]
            values = design[layer]
            for i in range(len(cell)):
                logit[i] += slope * values[i]
        odds = logit
        deaths = shape[k]
        for i in range(len(cell)):
            odds[i] = exp32(-logit[i])
        cases[:] = 0
        deaths[:] = 0
        for age in range(3):
            part = parts[age, k]
            share = shares[age]
            times = age_odds[k, age]
            read_curve(prevalence[k], risks[0], risks[age + 1], part)
            for i in range(len(cell)):
                cases[i] += share[i] * part[i]
            for i in range(len(cell)):
                part[i] *= untreated[i] / (f32(1) + times * odds[i])
        for age in range(3):
            part = parts[age, k]
            share = shares[age]
            for i in range(len(cell)):
                part[i] /= cases[i]
                deaths[i] += share[i] * part[i]


@kernel(_MATRIX, _MATRIX, _MATRIX, reads("int64"), _OUT)
def _raked(shape: Any, gain: Any, floor: Any, cell: Any, out: Any) -> None:
    """Run by run of one cell. The limit of 1 is against rounding only."""
    start = 0
    for stop in range(1, len(cell) + 1):
        if stop == len(cell) or cell[stop] != cell[start]:
            for k in range(len(out)):
                source = shape[k, start:stop]
                target = out[k, start:stop]
                times = gain[k, cell[start]]
                plus = floor[k, cell[start]]
                for i in range(len(source)):
                    target[i] = min(times * source[i] + plus, f32(1))
            start = stop


def _within_cases(by_bin: list[np.ndarray], relative: list[np.ndarray], fatality: np.ndarray) -> list[np.ndarray]:
    """The bins' relative mortality, moved towards their relative incidence until none has more deaths than cases."""
    highest = fatality * np.maximum.reduce([rate / risk for rate, risk in zip(by_bin, relative, strict=True)])
    if highest.max(initial=0) <= 1:
        return by_bin
    kept = np.divide(1 - fatality, highest - fatality, out=np.ones_like(fatality), where=highest > 1)
    return [risk + kept * (rate - risk) for rate, risk in zip(by_bin, relative, strict=True)]


class Raker:
    """Rakes one year's deaths. Arrays are cells × members, of each cell's own land."""

    def __init__(self, tree: Tree, cases: np.ndarray, shaped: np.ndarray, highest: np.ndarray, gain: np.ndarray):
        """`shaped` is the sum of cases × shape, and `highest` the greatest shape."""
        self.tree = tree
        self.cases = cases
        self.shaped = shaped
        self.highest = highest
        self.gain = gain.astype(float)
        self.floor = np.zeros(gain.shape)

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
        target = np.minimum(total, cases) / cases
        mean = self._deaths_of(cells) / cases
        peak = ((self.gain[cells] * self.highest[cells] + self.floor[cells]) * (self.cases[cells] > 0)).max(
            0, initial=0
        )
        factor = np.divide(target, mean, out=np.zeros_like(mean), where=mean > 0)
        too_steep = (factor * peak > 1) & (peak > mean * (1 + 1e-9))
        np.divide(1 - target, peak - mean, out=factor, where=too_steep)
        self.gain[cells] *= factor
        self.floor[cells] = self.floor[cells] * factor + np.maximum(target - factor * mean, 0)
