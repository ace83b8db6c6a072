"""Counts inside counts: how each total is divided among the units that report in it and those that are silent."""

from dataclasses import dataclass

import numpy as np

from malariacube.geo.tree import Tree

SLIVER = 0.01
"""Land in no finer unit is taken for a mismatch of boundary files where it has under this share of a total's people."""
MOST_EXCESS = 1.1
"""Counts that pass their parent's by more than this factor are not of its source, and say nothing of silent units."""

UNIT, POOL, REST = range(3)
"""The kinds of part: a unit by itself, the other units that report, and the land that is silent."""


@dataclass(frozen=True)
class Reports:
    """One year's totals, by unit."""

    cases: np.ndarray
    """NaN where a unit has no total."""
    reported: np.ndarray
    """The same before a time series smoothed it, and NaN where the series filled a gap."""
    heads: np.ndarray
    """The coarsest units with a total."""
    alone: np.ndarray
    """Whether a unit needs a target of its own, as the fit will not bring it to its count."""
    people: np.ndarray
    """At risk, on each unit's own land."""


@dataclass(frozen=True)
class Nesting:
    """A forest of *parts*. The first are the heads, and a part comes after the one that it divides."""

    unit: np.ndarray
    """The part's unit, or for a pool or a rest the unit that it lies in."""
    kind: np.ndarray
    above: np.ndarray
    """The part that it divides, or -1."""
    depth: np.ndarray
    size: np.ndarray
    """Its cases, in proportion to those of the other parts that divide the same one."""
    land: np.ndarray
    """The finest part that holds each unit's own land, or -1."""

    @property
    def finest(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.unit)), self.above)

    def shared_out(self, sizes: np.ndarray) -> np.ndarray:
        """From members × parts of sizes to cases: the heads' stand, and the parts of each add up to it."""
        cases = sizes.copy()
        for depth in range(1, self.depth.max(initial=0) + 1):
            parts = np.flatnonzero(self.depth == depth)
            above = self.above[parts]
            weights = np.where(self.sums(sizes, parts)[:, above] > 0, sizes[:, parts], self.size[parts] + 1e-9)
            cases[:, parts] = weights
            cases[:, parts] *= cases[:, above] / self.sums(cases, parts)[:, above]
        return cases

    def sums(self, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Members × parts: the sum of the values of those of `parts` that divide each."""
        sums = np.zeros(values.shape[::-1])
        np.add.at(sums, self.above[parts], values.T[parts])
        return sums.T


@dataclass(frozen=True)
class Balance:
    """The arithmetic of each unit that has a total and holds others. Every array is by unit."""

    keeper: np.ndarray
    """The nearest unit with a total that is, or holds, this one, or -1."""
    above: np.ndarray
    """The nearest other one, for a unit with a total."""
    inside: np.ndarray
    """The sum of the totals directly inside."""
    rest: np.ndarray
    """What those leave for silent land, which is negative if they pass the total."""
    uncounted_people: np.ndarray
    """People at risk in none of those."""
    people: np.ndarray
    has_silent: np.ndarray
    holds_totals: np.ndarray

    @classmethod
    def of(cls, tree: Tree, reports: Reports) -> "Balance":
        people = tree.total(reports.people)
        units = np.arange(len(tree))
        is_head = np.isin(units, reports.heads)
        has_total = is_head | (tree.within(is_head) & np.isfinite(reports.reported) & (people > 0))
        keeper = np.where(has_total, units, tree.parent)
        while (climbing := (keeper >= 0) & ~has_total[keeper]).any():
            keeper[climbing] = tree.parent[keeper[climbing]]
        above = np.where(has_total & ~is_head, keeper[tree.parent], -1)
        inside = _sum_by(above, reports.reported)
        uncounted = _sum_by(keeper, reports.people)
        has_silent = (_sum_by(keeper, reports.people * tree.is_finest) > 0) | (uncounted > SLIVER * people)
        rest = np.where(np.isfinite(reports.reported), reports.reported, reports.cases) - inside
        return cls(keeper, above, inside, rest, uncounted, people, has_silent, np.isin(units, above))


def nest(balance: Balance, reports: Reports, most_incidence: float, past_ceiling: bool) -> Nesting:
    """Divide the totals from the coarsest down. One that arithmetic cannot divide is left whole, for the model."""
    count = len(balance.keeper)
    heads = reports.heads
    parts = [(heads, np.full(len(heads), UNIT), np.full(len(heads), -1), reports.cases[heads])]
    part_of_unit, part_of_land = np.full((2, count), -1)
    part_of_unit[heads] = np.arange(len(heads))
    targets = np.zeros(count)
    targets[heads] = reports.cases[heads]
    wholes = heads
    while len(wholes):
        part_of_land[wholes] = part_of_unit[wholes]
        division = _Division(balance, reports, targets, wholes[balance.holds_totals[wholes]])
        impossible = division.impossible(most_incidence, past_ceiling)
        alone, pools, rests, pooled = division.parts(impossible, most_incidence)
        unit = np.concatenate([alone, pools, rests])
        kind = np.repeat([UNIT, POOL, REST], [len(alone), len(pools), len(rests)])
        whole = np.where(kind == UNIT, balance.above[unit], unit)
        sizes = [reports.reported[alone], division.pool_size(pooled)[pools], balance.rest[rests].clip(0)]
        size = np.concatenate(sizes)
        number = sum(len(part[0]) for part in parts) + np.arange(len(unit))
        parts.append((unit, kind, part_of_unit[whole], size))
        part_of_land[pools] = number[kind == POOL]
        part_of_land[pooled] = part_of_land[balance.above[pooled]]
        part_of_land[rests] = number[kind == REST]
        part_of_unit[alone] = number[kind == UNIT]
        targets[alone] = division.scaled[alone]
        wholes = alone
    while (climbing := (part_of_land < 0) & (part_of_land[balance.above] >= 0) & (balance.above >= 0)).any():
        part_of_land[climbing] = part_of_land[balance.above[climbing]]
    unit, kind, above, size = map(np.concatenate, zip(*parts, strict=True))
    depth = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    land = np.where(balance.keeper >= 0, part_of_land[balance.keeper], -1)
    return Nesting(unit, kind, above, depth, size, land)


class _Division:
    """The totals of one depth, as they are divided. Masks are by unit."""

    def __init__(self, balance: Balance, reports: Reports, targets: np.ndarray, wholes: np.ndarray) -> None:
        self.balance = balance
        self.reports = reports
        self.is_whole = np.isin(np.arange(len(targets)), wholes)
        self.is_inside = (balance.above >= 0) & self.is_whole[balance.above]
        rest = balance.rest.clip(0) * balance.has_silent
        known = np.nan_to_num(balance.inside + rest)
        factor = np.divide(targets, known, out=np.zeros(len(targets)), where=known > 0)
        self.scaled = reports.reported * factor[balance.above]
        self.scaled_rest = rest * factor

    def impossible(self, most_incidence: float, past_ceiling: bool) -> np.ndarray:
        balance = self.balance
        too_many = balance.inside > MOST_EXCESS * (balance.inside + balance.rest)
        too_few = self.scaled_rest > most_incidence * balance.uncounted_people
        no_arithmetic = too_many | too_few | np.isnan(self.reports.reported)
        out_of_reach = _sum_by(balance.above, self._above_ceiling(most_incidence) & (not past_ceiling)) > 0
        return self.is_whole & (np.where(balance.has_silent, no_arithmetic, balance.inside == 0) | out_of_reach)

    def parts(self, impossible: np.ndarray, most_incidence: float) -> tuple[np.ndarray, ...]:
        """The units that stand alone, the wholes with a pool, those with a rest, and the units in the pools."""
        balance = self.balance
        inside = self.is_inside & ~impossible[balance.above]
        alone = inside & (self.reports.alone | balance.holds_totals | self._above_ceiling(most_incidence))
        divided = self.is_whole & ~impossible & (balance.has_silent | (_sum_by(balance.above, alone) > 0))
        pooled = inside & ~alone & divided[balance.above]
        has_pool = (_sum_by(balance.above, pooled) > 0) | self._has_slivers
        return tuple(map(np.flatnonzero, (alone, divided & has_pool, divided & balance.has_silent, pooled)))

    def pool_size(self, pooled: np.ndarray) -> np.ndarray:
        """Slivers join the pool, and bring cases at the rate of the whole."""
        balance = self.balance
        slivers = balance.uncounted_people * self._has_slivers / np.maximum(balance.people, 1e-30)
        counted = np.bincount(balance.above[pooled], self.reports.reported[pooled], len(slivers))
        return counted + slivers * balance.inside

    @property
    def _has_slivers(self) -> np.ndarray:
        return ~self.balance.has_silent & (self.balance.uncounted_people > 0)

    def _above_ceiling(self, most_incidence: float) -> np.ndarray:
        return self.is_inside & (self.scaled > most_incidence * self.balance.people)


def _sum_by(unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each unit, the sum of the values that name it. -1 names none."""
    return np.bincount(unit[unit >= 0], values[unit >= 0], len(unit)).astype(float)
