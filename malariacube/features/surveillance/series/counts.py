"""What the counts of a unit and of its parts say of each other, before any series is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reports.places import ReportingPlaces, interpolated
from malariacube.models.maps.mask import is_pattern
from malariacube.schemas.report_tables import ESTIMATE

_COMPLETE = 0.99
"""Parts that hold this share of a unit's people at risk speak for all of it."""
_SAME_FOOTING = 0.05


@dataclass(frozen=True)
class SeriesCounts:
    """The known counts of one species. Arrays are units × years, with NaN for the unknown."""

    places: ReportingPlaces
    rows: pd.DataFrame
    people: np.ndarray
    """At risk."""
    nested: bool
    """Whether the counts inside a unit add up to its own."""

    @cached_property
    def reported(self) -> np.ndarray:
        """Cases and their two bounds."""
        return np.array([self.places.spread(self.rows, name) for name in ESTIMATE])

    @cached_property
    def pattern(self) -> np.ndarray:
        return self.places.spread(self.rows.assign(pattern=is_pattern(self.rows)), "pattern") == 1

    @cached_property
    def totals(self) -> np.ndarray:
        return np.where(self.pattern, np.nan, self.reported[0])

    @cached_property
    def confirmed(self) -> np.ndarray:
        """The locally acquired cases that raw reports confirmed, and 0 where no report gives a total."""
        if "confirmed" not in self.rows:
            return np.zeros(self.pattern.shape)
        return np.nan_to_num(self.places.spread(self.rows, "confirmed")) * ~self.pattern

    @cached_property
    def completed(self) -> np.ndarray:
        """`reported`, with a country's missing years taken from its parts where all of them report.

        They are scaled as in the nearest years that have both, and take the country's usual relative bounds.
        """
        tree = self.places.tree
        cases = self.reported[0]
        countries = (tree.parent < 0) & np.isfinite(cases).any(axis=1)
        parts = tree.coarsest(np.isfinite(self.totals) & (tree.parent >= 0)[:, None])
        covered = tree.total(parts * self.people) >= _COMPLETE * np.where(self.people > 0, self.people, np.nan)
        sums = np.where(covered & countries[:, None] & self.nested, tree.total(np.where(parts, cases, 0)), np.nan)
        estimate = sums * np.nan_to_num(_usual_ratio(cases, sums), nan=1)
        bounds = [estimate * _usual_ratio(bound, cases) for bound in self.reported[1:]]
        return np.where(np.isnan(cases), [estimate, *bounds], self.reported)

    def silent_share(self, whole: int, room: np.ndarray) -> np.ndarray:
        """By year, the share of a unit's count that its reporting parts leave, or NaN where arithmetic does not say.

        `room` is parts × years of the people who can have cases.
        """
        parts = self.places.children(whole)
        total = self.totals[whole]
        silent_people = (room * np.isnan(self.totals[parts])).sum(axis=0)
        rest = total - np.nansum(self.totals[parts], axis=0)
        share = rest / np.where(total > 0, total, np.nan)
        gaps = np.abs(share[(silent_people == 0) & np.isfinite(share)])
        same_footing = self.nested and (not len(gaps) or np.median(gaps) <= _SAME_FOOTING)
        return np.where(same_footing & (rest > 0) & (rest < silent_people) & (share < 1), share, np.nan)

    @cached_property
    def lasting_share(self) -> np.ndarray:
        """By unit, the share of its bounds' variance that is the same in any two years. Only raw reports tell it."""
        shares = np.full(len(self.places.ids), np.nan)
        if "seeking_source" in self.rows:
            rows = self.rows.dropna(subset="seeking_source")
            years = rows.groupby("unit")["year"].transform("size")
            same_source = (rows.groupby(["unit", "seeking_source"])["year"].transform("size") - 1) / (years - 1)
            unseen = rows["unseen_weight"] ** 2
            by_unit = (unseen + (1 - unseen) * same_source.fillna(1)).groupby(rows["unit"]).mean()
            shares[by_unit.index] = by_unit
        return shares


def _usual_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Each unit's ratio, interpolated over the years that lack one."""
    return interpolated(np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0))
