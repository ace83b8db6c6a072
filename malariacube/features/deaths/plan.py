"""One region's plan for deaths: its cells, its totals, and which model serves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.features.ages import Ages
from malariacube.features.base import spread
from malariacube.features.deaths.ensemble_model import CONDITIONS
from malariacube.features.deaths.reading import DeathTables
from malariacube.geo.tree import Tree
from malariacube.models import random
from malariacube.models.maps.counts import Counts
from malariacube.models.totals.errors import lasting_normal
from malariacube.planning.count_errors import correlations
from malariacube.planning.plan import Plan
from malariacube.readers.tables.by_unit import nearest
from malariacube.schemas.deaths import DeathsSettings
from malariacube.schemas.errors import Findings, some

_NEEDS = {
    "sites": ("treatment", "all_cause_mortality"),
    "untreated": ("treatment",),
    "ensemble": CONDITIONS,
    "constant": (),
}
_NO_TOTALS = pd.DataFrame(columns=["unit", "unit_id", "year", "deaths", "deaths_lower", "deaths_upper", "where"])


@dataclass(frozen=True)
class DeathsPlan:
    """A cell is headed by a top-level unit or by one that a table names, and holds what no finer head does."""

    settings: DeathsSettings
    tables: DeathTables
    ages: Ages
    plan: Plan

    @property
    def model(self) -> str:
        """With both kinds of data, the region's source of cases decides."""
        by_surveys = self.plan.settings.route_of(self.plan.region.name) == "surveys"
        if by_surveys or not self.settings.training:
            if self.settings.sites:
                return "sites"
            if self.settings.untreated_fatality is not None:
                return "untreated"
        return "ensemble" if self.settings.training else "constant"

    @property
    def is_anchored(self) -> bool:
        return self.settings.is_anchored(self.plan.settings.preset)

    @property
    def members(self) -> np.ndarray:
        return np.arange(self.plan.settings.replicates + 1)

    @cached_property
    def totals(self) -> pd.DataFrame:
        table = self.tables.totals
        rows = self.plan.region.rows_of(_NO_TOTALS if table is None else table)
        return rows.astype({"unit": int, "year": int, "deaths": float}).sort_values(["year", "unit"])

    @cached_property
    def described(self) -> np.ndarray:
        """The units that have conditions of their own, or take the median's."""
        table = self.tables.conditions
        units = np.empty(0, int) if table is None else self.plan.region.rows_of(table)["unit"]
        takes_median = (self.plan.region.units.tree.parent < 0) & (self.settings.missing_conditions == "median")
        return np.union1d(units, np.flatnonzero(takes_median))

    @cached_property
    def countries(self) -> np.ndarray:
        """The units that have an effect in the site model: the top-level ones, and those that studies name."""
        units = self.plan.region.units.table
        sites = self.tables.sites
        named = units["unit_id"].isin([] if sites is None else sites["country_id"]) & ~units["unit_id"].duplicated()
        return np.flatnonzero(named | (units["parent"] < 0))

    @cached_property
    def heads(self) -> np.ndarray:
        return np.unique(np.concatenate([self.countries, self.described, self.totals["unit"]]))

    @cached_property
    def cell(self) -> np.ndarray:
        """By unit."""
        return np.searchsorted(self.heads, nearest(self.plan.region.units.tree, self.heads))

    @cached_property
    def tree(self) -> Tree:
        parent = self.plan.region.units.tree.parent[self.heads]
        return Tree(np.where(parent < 0, -1, self.cell[parent]))

    @cached_property
    def keys(self) -> np.ndarray:
        """Each cell's random key."""
        heads = self.plan.region.units.table.iloc[self.heads]
        return np.array([random.key(*unit) for unit in zip(heads["level"], heads["unit_id"], strict=True)])

    def condition(self, name: str) -> np.ndarray:
        """Years × units."""
        values = self._given(name)
        if self.settings.missing_conditions == "refuse" or name not in _NEEDS[self.model]:
            return values
        return np.where(np.isnan(values), self._median(name)[:, None], values)

    def _given(self, name: str) -> np.ndarray:
        return spread(self.plan.region, self.tables.conditions, name, self.plan.settings.all_years).values

    def _median(self, name: str) -> np.ndarray:
        """By year, over the run's units that have the condition. NaN if none has."""
        assert self.tables.conditions is not None
        years = self.plan.settings.all_years
        rows = self.tables.conditions.dropna(subset=name).fillna({"year": 0}).sort_values("year")
        given_years, values = rows[["year", name]].to_numpy(float).T
        series = [np.interp(years, given_years[own], values[own]) for own in rows.groupby("unit").indices.values()]
        return np.median(series, axis=0) if series else np.full(len(years), np.nan)

    @cached_property
    def total_draws(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """By year, the cells that have a total, and its draws as totals × members."""
        return {year: self._draws_of(year) for year in self.plan.settings.all_years}

    def _draws_of(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The error within a total's bounds lasts from year to year as that of cases does. A Poisson error does not."""
        rows = self.totals[self.totals["year"] == year]
        cells = self.cell[rows["unit"].to_numpy()]
        values = (rows[column].to_numpy(float) for column in ("deaths", "deaths_lower", "deaths_upper"))
        counts = Counts(cells, next(values), next(values), next(values), cells >= 0, np.empty((len(rows), 0)))
        seed = self.plan.settings.seed
        members = self.members
        memory, _ = correlations(self.plan.settings)
        draws = counts.draw(random.key(seed, "deaths", year), members, self.keys)
        if memory:
            sources = np.array([random.key("deaths", key) for key in self.keys[cells]], np.uint64)
            lasting = counts.between_bounds(lasting_normal(seed, sources, np.full(len(cells), memory), year, members))
            draws = np.where(np.isfinite(counts.lower) & (members[:, None] > 0), lasting, draws)
        return cells, draws.T

    @cached_property
    def unraked(self) -> np.ndarray:
        """Units × years: whether any of a unit's people at risk are under no total of deaths."""
        return self.plan.region.units.tree.total(self.plan.standing.at_risk * ~self._within_totals) > 0

    @cached_property
    def _within_totals(self) -> np.ndarray:
        """Units × years: whether a unit, or one that holds it, has a total of deaths."""
        units = np.arange(len(self.cell))
        totals = self.totals
        given = [np.isin(units, totals["unit"][totals["year"] == year]) for year in self.plan.settings.all_years]
        return self.plan.region.units.tree.within(np.transpose(given))

    def review(self, findings: Findings) -> None:
        """All that can be known before any map is fitted."""
        plan = self.plan
        units = self.plan.region.units
        for name in _NEEDS[self.model]:
            lacking = np.isnan(self._given(name)[0]) & plan.region.people["pf"].any(axis=1)
            if lacking.any() and self.settings.conditions:
                blank = np.isnan(self._given(name)[0]) & (units.tree.total(lacking.astype(float)) > 0)
                cause = f"has no `{name}` for units {some(units.table['unit_id'][units.tree.coarsest(blank)])}"
                if np.isfinite(self.condition(name)).all():
                    findings.warn(f"{self.settings.conditions.path} {cause}, so they take the median of the others.")
                    continue
                remedy = "Add it for them or for a unit that holds them"
                hint = ", or give `care_seeking` and the drugs" * (name in ("treatment", "drug_access"))
                findings.problem(self.settings.conditions.path, cause, remedy + hint)
        at_risk = units.tree.total(plan.standing.at_risk)
        cases = np.full(plan.masked.shape, np.inf)
        for column, total in enumerate(plan.totals.values()):
            heads = total.counts.unit
            inside = units.tree.group(heads)
            cases[:, column] = np.append(total.counts.cases, np.inf)[inside]
            unraked = units.tree.total(plan.standing.at_risk[:, column] * (inside < 0)) > 0
            whole = ~unraked & (inside < 0)
            cases[whole, column] = (units.tree.holds[:, heads] @ total.counts.cases)[whole]
        given = self.totals["unit"].to_numpy(), self.totals["year"].to_numpy() - plan.settings.years[0]
        if self.settings.unplaced == "refuse":
            self.report_unplaced(np.where(at_risk > 0, cases, 0)[given], findings)

    def report_unplaced(self, cases: np.ndarray, findings: Findings) -> np.ndarray:
        """The deaths of each total that are beyond its unit's cases."""
        beyond = np.maximum(self.totals["deaths"].to_numpy() - cases, 0)
        beyond[beyond <= 1e-6 * cases] = 0
        listed = []
        for row, unit_cases in zip(self.totals[beyond > 0].to_dict("records"), cases[beyond > 0], strict=True):
            what = f"{self.plan.region.units.label(row['unit'])} has {row['deaths']:g} deaths in {row['year']}"
            what += f", but only {unit_cases:g} pf cases" if unit_cases else ", but no pf cases"
            if self.settings.unplaced == "refuse":
                remedy = 'Move the deaths to where they were caught, or set `deaths.unplaced = "list"`'
                findings.problem(row["where"], what, remedy)
            else:
                listed.append(what)
        if listed:
            examples = some(listed, 3, between="; ")
            findings.warn(f"Deaths beyond cases are off the map, and listed in `death_totals`: {examples}.")
        return beyond

    @cached_property
    def has_unraked_cases(self) -> np.ndarray:
        """Whether each cell needs its cases, and ever has people at risk under no total of cases."""
        tree = self.plan.region.units.tree
        is_unraked = np.column_stack([total.groups(tree) < 0 for total in self.plan.totals.values()])
        land = (is_unraked & self._needs_cases).any(axis=1)
        return np.bincount(self.cell, land, len(self.heads)) > 0

    @cached_property
    def _needs_cases(self) -> np.ndarray:
        """Units × years. Under a constant fatality, only the land within a total of deaths does."""
        return (self.plan.standing.at_risk > 0) & (self._within_totals | (self.model != "constant"))

    def cases_from_totals(self) -> np.ndarray | None:
        """Years × cells × members of cases, where the raking of cases fixes them and no map need be rebuilt.

        Cells that do not need their cases have 0, and so have those of `has_unraked_cases`.
        """
        plan = self.plan
        tree = self.plan.region.units.tree
        if plan.model.above_ceiling != "scale":
            return None
        keys = plan.region.checkpoint.folder.read_npz("units.npz")["key"]
        cases = np.zeros((len(plan.totals), len(self.heads), len(self.members)))
        for column, (year, total) in enumerate(plan.totals.items()):
            peopled = plan.standing.at_risk[:, column] > 0
            needed = self._needs_cases[:, column] & ~self.has_unraked_cases[self.cell]
            # The coarsest totals are the cheaper to draw, so the groups inside them are tried second.
            for groups, draw in ((tree.group(total.counts.unit), total.coarsest), (total.groups(tree), total.targets)):
                if (pairs := self._cells_of_groups(groups, peopled, needed)) is not None:
                    draws = draw(plan.settings.seed, "pf", year, self.members, keys)
                    np.add.at(cases[column], pairs[1], draws[:, pairs[0]].T)
                    break
            else:
                return None
        return cases

    def _cells_of_groups(self, groups: np.ndarray, peopled: np.ndarray, needed: np.ndarray) -> np.ndarray | None:
        """A row of the groups that hold needed land, and one of their cells; unless some have several or none."""
        land = peopled & np.isin(groups, groups[needed])
        pairs = np.unique([groups[land], self.cell[land]], axis=1)
        return None if (pairs[0] < 0).any() or (np.diff(pairs[0]) == 0).any() else pairs
