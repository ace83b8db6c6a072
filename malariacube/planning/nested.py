"""One year's counts, arranged into the totals that the maps must meet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.models.maps.counts import Counts
from malariacube.models.totals.errors import Errors
from malariacube.models.totals.nesting import REST, UNIT, Balance, Nesting, Reports, nest
from malariacube.models.totals.targets import Inner, Totals


@dataclass(frozen=True)
class NestingRules:
    nests: bool
    fit_meets_counts: bool
    """Whether the fit brings each finest unit to its count, as far as the count's Poisson error warrants."""
    most_incidence: float
    past_ceiling: bool


@dataclass(frozen=True)
class NestedYear:
    tree: Tree
    counts: Counts
    errors: Errors
    reported: np.ndarray
    """Each row's count before any series smoothed it."""
    people: np.ndarray
    """Within the limits, on each unit's own land."""
    masked: np.ndarray
    rules: NestingRules

    @cached_property
    def totals(self) -> Totals:
        raked = self.counts.raked
        nesting = self._nesting
        inner = None
        if nesting and len(nesting.unit) > raked.sum():
            row_of = self._by_unit(np.arange(len(self.counts)), -1)
            rows = row_of[nesting.unit[(nesting.kind == UNIT) & (nesting.above >= 0)]]
            inner = Inner(nesting, self.counts[rows], self.errors[rows])
        return Totals(self.counts[raked], self.masked, self.errors[raked], inner)

    @property
    def has_target(self) -> np.ndarray:
        units = self._nesting.unit[self._nesting.kind == UNIT] if self._nesting else self._reports.heads
        return np.isin(np.arange(len(self.tree)), units)

    def balances(self) -> pd.DataFrame:
        """`silent_cases` is blank where the model, and not arithmetic, decides what silent land gets."""
        balance = self._balance
        silent_cases = np.full(len(self.tree), np.nan)
        if nesting := self._nesting:
            rests = nesting.kind == REST
            silent_cases[nesting.unit[rests]] = nesting.shared_out(nesting.size[None])[0, rests]
        columns = {
            "cases": balance.inside + balance.rest,
            "reported": np.isfinite(self._reports.reported),
            "cases_inside": balance.inside,
            "reporting_people": balance.people - balance.uncounted_people,
            "silent_people": balance.uncounted_people * balance.has_silent,
            "silent_cases": silent_cases,
        }
        units = np.flatnonzero(balance.holds_totals)
        return pd.DataFrame({"unit": units} | {name: values[units] for name, values in columns.items()})

    @cached_property
    def _nesting(self) -> Nesting | None:
        if not self.rules.nests or not self._balance.holds_totals.any():
            return None
        return nest(self._balance, self._reports, self.rules.most_incidence, self.rules.past_ceiling)

    @cached_property
    def _balance(self) -> Balance:
        return Balance.of(self.tree, self._reports)

    @cached_property
    def _reports(self) -> Reports:
        counts = self.counts
        errors = self.errors
        uncertain = counts.has_own_error | errors.sd.any(axis=1) | (errors.fill != 1).any(axis=1)
        alone = (uncertain | (not self.rules.fit_meets_counts)) & (counts.cases > 0)
        cases, reported = (np.where(counts.pattern, np.nan, values) for values in (counts.cases, self.reported))
        return Reports(
            cases=self._by_unit(cases, np.nan),
            reported=self._by_unit(reported, np.nan),
            heads=counts.unit[counts.raked],
            alone=self._by_unit(alone, False),
            people=self.people.astype(float) * ~self.masked,
        )

    def _by_unit(self, values: np.ndarray, blank: float) -> np.ndarray:
        by_unit = np.full(len(self.tree), blank, values.dtype)
        by_unit[self.counts.unit] = values
        return by_unit
