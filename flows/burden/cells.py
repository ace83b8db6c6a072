"""One region's plan for deaths: its cells, its totals, and which model serves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.flows.burden.shared import rows_in, spread
from malariacube.flows.plan import Plan
from malariacube.geo.tree import Tree
from malariacube.models import random
from malariacube.models.burden.ensemble import CONDITIONS
from malariacube.models.maps.counts import Counts
from malariacube.readers.burden.by_unit import nearest
from malariacube.readers.inputs import Inputs
from malariacube.schemas.burden import DeathsSettings
from malariacube.schemas.errors import Findings, some

_NEEDS = {"sites": ("treatment", "all_cause_mortality"), "ensemble": CONDITIONS, "constant": ()}
_NO_TOTALS = pd.DataFrame(columns=["unit", "unit_id", "year", "deaths", "deaths_lower", "deaths_upper", "where"])


@dataclass(frozen=True)
class DeathsPlan:
    """A cell is headed by a top-level unit or by one that a table names, and holds what no finer head does."""

    inputs: Inputs
    plan: Plan

    @property
    def settings(self) -> DeathsSettings:
        assert self.inputs.settings.deaths is not None
        return self.inputs.settings.deaths

    @property
    def model(self) -> str:
        """With both kinds of data, the region's source of cases decides."""
        by_surveys = self.plan.settings.route_of(self.plan.region.name) == "surveys"
        if self.settings.sites and (by_surveys or not self.settings.training):
            return "sites"
        return "ensemble" if self.settings.training else "constant"

    @property
    def members(self) -> np.ndarray:
        return np.arange(self.plan.settings.replicates + 1)

    @cached_property
    def totals(self) -> pd.DataFrame:
        table = self.inputs.burden.totals
        rows = rows_in(self.plan.region, _NO_TOTALS if table is None else table)
        return rows.astype({"unit": int, "year": int, "deaths": float}).sort_values(["year", "unit"])

    @cached_property
    def described(self) -> np.ndarray:
        """The units that have conditions of their own."""
        table = self.inputs.burden.conditions
        return np.empty(0, int) if table is None else np.unique(rows_in(self.plan.region, table)["unit"])

    @cached_property
    def countries(self) -> np.ndarray:
        """The units that have an effect in the site model: the top-level ones, and those that studies name."""
        units, sites = self.plan.region.units.table, self.inputs.burden.sites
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
        return spread(self.inputs, self.plan.region, self.inputs.burden.conditions, name).values

    def total_draws(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells that have a total, and its draws as totals × members."""
        rows = self.totals[self.totals["year"] == year]
        cells = self.cell[rows["unit"].to_numpy()]
        values = (rows[column].to_numpy(float) for column in ("deaths", "deaths_lower", "deaths_upper"))
        counts = Counts(cells, next(values), next(values), next(values), cells >= 0, np.empty((len(rows), 0)))
        return cells, counts.draw(random.key(self.plan.settings.seed, "deaths", year), self.members, self.keys).T

    @cached_property
    def unraked(self) -> np.ndarray:
        """Units × years: whether any of a unit's people at risk are under no total of deaths."""
        tree, units = self.plan.region.units.tree, np.arange(len(self.cell))
        given = [np.isin(units, self.totals["unit"][self.totals["year"] == y]) for y in self.plan.settings.all_years]
        return tree.total(self.plan.standing.at_risk * ~tree.within(np.transpose(given))) > 0

    def review(self, findings: Findings) -> None:
        """All that can be known before any map is fitted."""
        plan, units = self.plan, self.plan.region.units
        for name in _NEEDS[self.model]:
            lacking = np.isnan(self.condition(name)[0]) & plan.region.people["pf"].any(axis=1)
            if lacking.any() and self.settings.conditions:
                cause = f"has no `{name}` for units {some(units.table['unit_id'][units.tree.coarsest(lacking)])}"
                remedy = "Add it for them or for a unit that holds them"
                hint = ", or give `care_seeking` and the drugs" * (name in ("treatment", "drug_access"))
                findings.problem(self.settings.conditions.path, cause, remedy + hint)
        at_risk, cases = units.tree.total(plan.standing.at_risk), np.full(plan.masked.shape, np.inf)
        for at, own in enumerate(plan.totals.values()):
            heads = own.counts.unit
            inside = units.tree.group(heads)
            cases[:, at] = np.append(own.counts.cases, np.inf)[inside]
            unraked = units.tree.total(plan.standing.at_risk[:, at] * (inside < 0)) > 0
            whole = ~unraked & (inside < 0)
            cases[whole, at] = (units.tree.holds[:, heads] @ own.counts.cases)[whole]
        given = self.totals["unit"].to_numpy(), self.totals["year"].to_numpy() - plan.settings.years[0]
        if self.settings.unplaced == "refuse":
            self.report_unplaced(np.where(at_risk > 0, cases, 0)[given], findings)

    def report_unplaced(self, cases: np.ndarray, findings: Findings) -> np.ndarray:
        """The deaths of each total that are beyond its unit's cases."""
        beyond = np.maximum(self.totals["deaths"].to_numpy() - cases, 0)
        beyond[beyond <= 1e-6 * cases] = 0
        for row, own in zip(self.totals[beyond > 0].to_dict("records"), cases[beyond > 0], strict=True):
            what = f"{self.plan.region.units.label(row['unit'])} has {row['deaths']:g} deaths in {row['year']}"
            what += f", but only {own:g} pf cases" if own else ", but no pf cases"
            if self.settings.unplaced == "refuse":
                remedy = 'Move the deaths to where they were caught, or set `deaths.unplaced = "list"`'
                findings.problem(row["where"], what, remedy)
            else:
                findings.warn(f"Deaths beyond cases are off the map, and listed in `death_totals`: {what}.")
        return beyond

    def cases_from_totals(self) -> np.ndarray | None:
        """Years × cells × members of cases, where the raking of cases fixes them and no map need be rebuilt."""
        plan, units = self.plan, self.plan.region.units
        is_head, at_risk = np.isin(np.arange(len(self.cell)), self.heads), plan.standing.at_risk
        if plan.model.above_ceiling != "scale" or (plan.standing.unraked & (at_risk > 0)).any():
            return None
        keys = plan.region.checkpoint.folder.read_npz("units.npz")["key"]
        cases = np.zeros((len(plan.totals), len(self.heads), len(self.members)))
        for at, (year, own) in enumerate(plan.totals.items()):
            if units.tree.any_below(is_head)[own.counts.unit].any():
                return None
            draws = own.counts.draw(random.key(plan.settings.seed, "total", "pf", year), self.members, keys)
            peopled = units.tree.total(at_risk[:, at])[own.counts.unit] > 0
            np.add.at(cases[at], self.cell[own.counts.unit], (draws * peopled).T)
        return cases
