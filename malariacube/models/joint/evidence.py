"""The evidence of one region and species, and the part that each unit plays in the model.

A *leaf* is a unit below the country that has evidence of its own and holds no other such unit. Only leaves' counts
enter the likelihood: a parent's count repeats its children's, and a national total says nothing of the pattern
inside. The other counted units are *heads*, whose counts set the level of the land that they hold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.models.maps.counts import Counts

AREA = -1


def degree_square(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """A number from 0 up for each square of one degree."""
    return (np.floor(latitude + 90) * 720 + np.floor(longitude % 360)).astype(int)


@dataclass(frozen=True)
class Prevalences:
    """Standardised surveys of one species, each of a point or of a whole unit."""

    unit: np.ndarray
    piece: np.ndarray
    """A position among all the region's pieces, or `AREA`."""
    year: np.ndarray
    examined: np.ndarray
    """The effective number, after any design effect."""
    prevalence: np.ndarray
    at_risk: np.ndarray
    """The share of the surveyed people who live within the limits of transmission."""
    square: np.ndarray
    """The `degree_square` of a point. An area has none."""

    @classmethod
    def none(cls) -> "Prevalences":
        whole = np.empty(0, int)
        real = np.empty(0)
        return cls(whole, whole, whole, real, real, real, whole)

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: np.ndarray) -> "Prevalences":
        return Prevalences(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def is_area(self) -> np.ndarray:
        return self.piece == AREA


@dataclass(frozen=True)
class JointEvidence:
    """Arrays over time are indexed by *step*, the position of a year in `years`."""

    years: Sequence[int]
    tree: Tree
    levels: np.ndarray
    counts: Mapping[int, Counts]
    """By year, each of a unit with people at risk."""
    prevalences: Prevalences

    def steps_of(self, years: np.ndarray) -> np.ndarray:
        """A survey from outside the run's years speaks of the nearest."""
        return np.clip(years - self.years[0], 0, len(self.years) - 1)

    @cached_property
    def country(self) -> np.ndarray:
        """Each unit's country, counted from 0. Top-level units below level 0 are parts of one country."""
        roots = np.flatnonzero(self.tree.parent < 0)
        numbers = np.unique(np.where(self.levels[roots] == 0, roots, -1), return_inverse=True)[1]
        return numbers[self.tree.group(roots)]

    @property
    def countries(self) -> int:
        return int(self.country.max()) + 1

    def table(self, values: Mapping[int, np.ndarray], blank: float = np.nan) -> np.ndarray:
        """Steps × units, from a value for each of each year's counts."""
        table = np.full((len(self.years), len(self.tree)), blank)
        for year, counts in self.counts.items():
            table[year - self.years[0], counts.unit] = values[year]
        return table

    @cached_property
    def cases(self) -> np.ndarray:
        """Steps × units, NaN without a count."""
        return self.table({year: counts.cases for year, counts in self.counts.items()})

    @cached_property
    def counted(self) -> np.ndarray:
        return np.isfinite(self.cases)

    @cached_property
    def pattern(self) -> np.ndarray:
        return self.table({year: counts.pattern for year, counts in self.counts.items()}, False)

    @cached_property
    def leaves(self) -> np.ndarray:
        tree = self.tree
        surveys = self.prevalences
        units = np.arange(len(tree))
        inner = (tree.parent >= 0) | (self.levels > 0)
        whole = tree.finest((self.counted.any(axis=0) | np.isin(units, surveys.unit[surveys.is_area])) & inner)
        with_points = np.isin(units, surveys.unit[~surveys.is_area]) & inner & tree.is_finest & ~tree.within(whole)
        return np.flatnonzero(whole | with_points)

    @cached_property
    def leaf_of(self) -> np.ndarray:
        """The position in `leaves` of the leaf that holds each unit, or -1."""
        return self.tree.group(self.leaves)

    @cached_property
    def surveyed_heads(self) -> np.ndarray:
        """The units below a country that were surveyed as a whole, and hold leaves."""
        surveyed = np.unique(self.prevalences.unit[self.prevalences.is_area])
        is_inner = (self.tree.parent >= 0) | (self.levels > 0)
        return surveyed[is_inner[surveyed] & (self.leaf_of[surveyed] < 0)]

    @cached_property
    def reporting_unit(self) -> np.ndarray:
        """For each unit, where surveys can judge its reports: the finest leaf or head at or above it that was surveyed
        as a whole, or else its leaf if that has points, or else -1."""
        surveys = self.prevalences
        leaf_unit = np.append(self.leaves, -1)[self.leaf_of]
        every_unit = np.arange(len(self.tree))
        is_surveyed = np.isin(every_unit, [*leaf_unit[surveys.unit[surveys.is_area]], *self.surveyed_heads])
        units = np.where(is_surveyed, every_unit, -1)
        for generation in self.by_depth[1:]:
            units[generation] = np.where(is_surveyed[generation], generation, units[self.tree.parent[generation]])
        return np.where((units < 0) & np.isin(leaf_unit, leaf_unit[surveys.unit]), leaf_unit, units)

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The step and the unit of each count in the likelihood. A unit's are together, as it is eliminated whole."""
        unit, step = np.nonzero((self.counted & (self.leaf_of >= 0)).T)
        return step.copy(), unit.copy()

    @cached_property
    def is_surveyed_too(self) -> np.ndarray:
        """For each of those counts: whether its unit was surveyed as a whole in that year."""
        areas = self.prevalences[self.prevalences.is_area]
        surveyed = np.zeros(self.cases.shape, bool)
        surveyed[self.steps_of(areas.year), areas.unit] = True
        return surveyed[self.rows]

    @cached_property
    def factor_group(self) -> np.ndarray:
        """Steps × units. Pattern counts share their unknown factor under the nearest total, or in their country."""
        groups = np.tile(len(self.tree) + self.country, (len(self.years), 1))
        for units in self.by_depth[1:]:
            parents = self.tree.parent[units]
            groups[:, units] = np.where((self.counted & ~self.pattern)[:, parents], parents, groups[:, parents])
        return groups

    @cached_property
    def pattern_group(self) -> np.ndarray:
        """Steps × units: a number from 0 up for the pattern counts that share a factor in one year, and else -1."""
        step, unit = np.nonzero(self.pattern)
        groups = np.full(self.pattern.shape, -1)
        groups[step, unit] = np.unique(self.factor_group[step, unit] * len(self.years) + step, return_inverse=True)[1]
        return groups

    @cached_property
    def by_depth(self) -> list[np.ndarray]:
        depth = self.tree.holds.sum(axis=0)
        return [np.flatnonzero(depth == generation) for generation in np.unique(depth)]

    @cached_property
    def pinned(self) -> np.ndarray:
        """Steps × units: whether totals of finer units give the unit's level."""
        return self.tree.any_below((self.counted & ~self.pattern).T).T

    @cached_property
    def settled(self) -> np.ndarray:
        """Steps × units: whether the unit is a head whose own count gives its level."""
        return self.counted & ~self.pinned & (self.leaf_of < 0)

    @cached_property
    def level_from_head(self) -> np.ndarray:
        """Steps × units: whether a head's counts, of that year or others, take the place of the country's level."""
        return self.tree.within((self.settled.any(axis=0) & ~self.pinned).T).T

    @cached_property
    def holder(self) -> np.ndarray:
        """Steps × units: the coarsest head whose totals hold the unit's level, or -1."""
        holds = (self.settled & ~self.pattern).any(axis=0) & ~self.pinned
        holders = np.where(holds, np.arange(len(self.tree)), -1)
        for units in self.by_depth[1:]:
            above = holders[:, self.tree.parent[units]]
            holders[:, units] = np.where(above >= 0, above, holders[:, units])
        return holders

    @cached_property
    def repeats_finer(self) -> np.ndarray:
        """Steps × units: whether the unit's count gives only a pattern, of which finer counts already tell."""
        return self.pattern & self.tree.any_below(self.counted.T).T

    @cached_property
    def repeats_judged(self) -> np.ndarray:
        """Steps × units: the same, in the countries where surveys judge some of those finer counts."""
        is_judged = (self.pattern & (self.leaf_of >= 0) & (self.reporting_unit >= 0)).any(axis=0)
        return self.repeats_finer & np.isin(self.country, self.country[is_judged])

    @cached_property
    def has_counts(self) -> np.ndarray:
        """By country."""
        return np.bincount(self.country, self.counted.any(axis=0), self.countries) > 0

    @cached_property
    def has_level(self) -> np.ndarray:
        """By country: whether anything says how much malaria it has."""
        totals = np.bincount(self.country, (self.counted & ~self.pattern).any(axis=0), self.countries) > 0
        return totals | np.isin(np.arange(self.countries), self.country[self.prevalences.unit])
