"""Which rows of the case table share which errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.models import random
from malariacube.models.maps.counts import Counts
from malariacube.models.totals.errors import LOG_SCALE, Errors
from malariacube.schemas.counts import UNIT_CORRELATION, YEAR_CORRELATION
from malariacube.schemas.settings import RunSettings

FILL_FACTORS = "fill_factors"
"""An optional column of the case table. Where a year lacks months, it has each replicate's multiple of the count."""
_Z95 = 1.959964


def correlations(settings: RunSettings) -> tuple[float, float]:
    """Of errors between consecutive years, and of those that bounds describe between the units of a country."""
    years, units = (0.0, 0.0) if settings.preset == "published" else (YEAR_CORRELATION, UNIT_CORRELATION)
    if settings.cases and settings.cases.year_correlation is not None:
        years = settings.cases.year_correlation
    if settings.cases and settings.cases.unit_correlation is not None:
        units = settings.cases.unit_correlation
    return years, units


def has_series(rows: pd.DataFrame) -> np.ndarray:
    if "series" not in rows:
        return np.zeros(len(rows), bool)
    return np.array([isinstance(draws, np.ndarray) for draws in rows["series"]], bool)


def country_names(units: pd.DataFrame, tree: Tree) -> np.ndarray:
    """Each unit's top-level unit. Those below level 0 are parts of one country that has no boundary of its own."""
    roots = np.flatnonzero(tree.parent < 0)
    return np.where(units["level"].to_numpy() == 0, units["unit_id"].to_numpy(object), "")[roots[tree.group(roots)]]


def _with_bounds(counts: Counts, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Counts:
    return replace(counts, lower=np.where(rows, lower, counts.lower), upper=np.where(rows, upper, counts.upper))


class _Kind(NamedTuple):
    name: str
    source: Any
    """What each row's draw belongs to, as text."""
    memory: Any
    weight: Any = 0.0
    sd: Any = 0.0
    logit: Any = LOG_SCALE
    power: Any = 1.0
    can_be_shared: bool = True


@dataclass(frozen=True)
class RowErrors:
    """The errors of one region's and species' rows of the case table."""

    rows: pd.DataFrame
    units: pd.DataFrame
    tree: Tree
    species: str
    settings: RunSettings

    def of(self, counts: Counts, nested: bool) -> tuple[Counts, Errors]:
        """`counts` are those of all the rows. Inside a total, an error that every row shares changes nothing.

        It comes in once, with the total's own draw, so here it is taken out of those rows' errors and bounds.
        """
        errors = self._errors
        counts = self._with_errors_for_fit(counts, counts.pattern | ~(counts.raked | nested))
        if not nested:
            return counts, errors
        errors, span = errors.without(self._common(errors, ~counts.raked))
        errors = replace(errors, prior=self._prior(counts))
        if (span == 1).all():
            return counts, errors
        lower, upper = (counts.between_bounds(side * _Z95 * span) for side in (-1, 1))
        lower, upper = (np.where(span > 0, bound, np.nan) for bound in (lower, upper))
        return _with_bounds(counts, span < 1, lower, upper), errors

    def _with_errors_for_fit(self, counts: Counts, unraked: np.ndarray) -> Counts:
        """A count that is not raked can bring its own errors in only through the fit, which reads them from bounds."""
        independent = self.settings.cases.error.independent if self.settings.cases else 0.0
        log_factors = np.log(self._errors.fill.clip(0.01))
        of_fill = np.linalg.norm(log_factors, axis=1) / np.sqrt(max(log_factors.shape[1], 1))
        sd = np.hypot(independent * counts.pattern, of_fill * unraked)
        reach = np.exp(_Z95 * sd)
        uncertain = (sd > 0) & self._takes_table_error & (counts.cases > 0)
        return _with_bounds(counts, uncertain, counts.cases / reach, counts.cases * reach)

    @cached_property
    def _errors(self) -> Errors:
        shape = len(self.rows), len(self._used_kinds)
        source = np.zeros(shape, np.uint64)
        figures = {name: np.zeros(shape) for name in ("memory", "weight", "sd", "logit", "power")}
        for column, kind in enumerate(self._used_kinds):
            codes, names = pd.factorize(kind.source, use_na_sentinel=False)
            source[:, column] = np.array([random.key(kind.name, name) for name in names], np.uint64)[codes]
            for name, values in figures.items():
                values[:, column] = getattr(kind, name)
        counted = np.where(self._from_reports, self._column("events"), self.rows["cases"].where(~self._bounded))
        events = np.where(has_series(self.rows), np.nan, counted.astype(float))
        return Errors(source, **figures, events=events, prior=np.full(len(self.rows), 0.5), fill=self._fill())

    def _fill(self) -> np.ndarray:
        if FILL_FACTORS not in self.rows or (is_filled := self.rows[FILL_FACTORS].notna().to_numpy()).sum() == 0:
            return np.ones((len(self.rows), 0))
        factors = np.ones((len(self.rows), self.settings.replicates))
        factors[is_filled] = list(self.rows[FILL_FACTORS][is_filled])
        return factors

    @cached_property
    def _used_kinds(self) -> list[_Kind]:
        return [kind for kind in self._kinds() if np.any(kind.weight) or np.any(kind.sd)]

    def _kinds(self) -> Iterator[_Kind]:
        year_correlation, unit_correlation = correlations(self.settings)
        labels = (self.species + " " + self.units["level"].astype(str) + " " + self.units["unit_id"]).to_numpy(object)
        unit = labels[self.rows["unit"].to_numpy(int)]
        drawn_here = self._bounded & ~has_series(self.rows)
        stated = drawn_here & ~self._from_reports
        adjusted = drawn_here & self._from_reports
        yield _Kind("country's bounds", self._country, year_correlation, stated * unit_correlation**0.5)
        unshared = stated * (1 - unit_correlation) ** 0.5 * (year_correlation > 0)
        yield _Kind("unit's bounds", unit, year_correlation, unshared, can_be_shared=False)
        if self.settings.cases:
            error = self.settings.cases.error
            plain = self._takes_table_error
            yield _Kind("shared error", self._country, year_correlation, sd=plain * error.shared)
            yield _Kind("unit's error", unit, year_correlation, sd=plain * error.independent, can_be_shared=False)
        if self._from_reports.any():
            unseen = self._column("unseen_weight")
            yield _Kind("fevers without care", self._country, 1.0, adjusted * unseen)
            yield _Kind("care-seeking", self._source("seeking"), 1.0, adjusted * np.sqrt(1 - unseen**2))
            for name in ("completeness", "species_share"):
                memory = np.where(self._column(f"{name}_filled") > 0, year_correlation, 1.0)
                sd, logit, power = (self._column(f"{name}_{figure}") for figure in ("sd", "logit", "power"))
                yield _Kind(name, self._source(name), memory, sd=sd, logit=logit, power=power)

    def _common(self, errors: Errors, inside: np.ndarray) -> np.ndarray:
        """Rows × kinds: the errors that all of a country's rows of one year share, of the rows `inside` a total."""
        common = ((errors.weight != 0) | (errors.sd != 0)) & inside[:, None]
        for column, kind in enumerate(self._used_kinds):
            rows = np.flatnonzero(common[:, column])
            sources = pd.Series(errors.source[rows, column]).groupby(self._country_year[rows])
            common[rows, column] = (sources.transform("nunique") == 1) & kind.can_be_shared
        return common

    def _prior(self, counts: Counts) -> np.ndarray:
        """Half a case for each of many small totals would swamp their sum, so together they add half its sd at most."""
        top_level = self.tree.parent[counts.unit] < 0
        together = pd.Series(self._errors.events).where(counts.raked)
        together = together.groupby(np.where(top_level, -self.rows["year"], self._country_year))
        prior = 0.5 * np.sqrt(together.transform("sum") + 1) / together.transform("count").clip(lower=1)
        return np.where(counts.raked, prior.clip(upper=0.5), 0.5)

    @cached_property
    def _country(self) -> np.ndarray:
        return country_names(self.units, self.tree)[self.rows["unit"].to_numpy(int)]

    @cached_property
    def _country_year(self) -> np.ndarray:
        return pd.factorize(self._country)[0] * 10_000 + self.rows["year"].to_numpy(int)

    @property
    def _bounded(self) -> np.ndarray:
        return self.rows["cases_lower"].notna().to_numpy()

    @property
    def _from_reports(self) -> np.ndarray:
        return self.rows["events"].notna().to_numpy() if "events" in self.rows else np.zeros(len(self.rows), bool)

    @property
    def _takes_table_error(self) -> np.ndarray:
        """Counts that came with no bounds, and the series that were fitted to such counts."""
        return np.where(has_series(self.rows), self._column("unbounded") > 0, ~self._bounded) & ~self._from_reports

    def _column(self, name: str) -> np.ndarray:
        return np.nan_to_num(self.rows[name].to_numpy(float)) if name in self.rows else np.zeros(len(self.rows))

    def _source(self, name: str) -> np.ndarray:
        return self._country + " " + self.rows[f"{name}_source"].fillna("").to_numpy(object)
