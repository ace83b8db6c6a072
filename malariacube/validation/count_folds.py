"""Which case rows each fold hides, and what its rivals predict for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from malariacube.features.classes.estimates import FALLBACK
from malariacube.models import random
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plan
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.folds import last_years, random_folds, spatial_folds
from malariacube.validation.rivals import flat_rate, kept_share

Without = Callable[[pd.DataFrame], pd.DataFrame]
"""The run's case table, with its series refitted without some rows of `unit, year, species`."""


@dataclass(frozen=True)
class Fold:
    number: int
    whole: Plan
    hidden: np.ndarray
    """Which of the whole plan's rows are hidden."""
    without: Without

    @property
    def key(self) -> PlanKey:
        return self.whole.key._replace(fold=f"fold {self.number}")

    @cached_property
    def plan(self) -> Plan:
        """The run as if those rows had never been written."""
        whole = self.whole
        rows = self.whole.rows
        if "series" not in rows:
            return replace(whole, rows=rows[~self.hidden])
        hidden = rows[self.hidden].assign(unit=lambda rows: rows["unit"] + whole.region.first_unit)
        refitted = whole.region.rows_of(self.without(hidden[["unit", "year", "species"]]))
        return replace(whole, rows=refitted[refitted["species"] == whole.species].sort_values(["year", "unit"]))

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The hidden rows that a map can predict, with their `people` at risk."""
        return _with_people(self.whole, self.whole.rows[self.hidden])

    @cached_property
    def training(self) -> pd.DataFrame:
        """The rows of the finest reporting units that stay."""
        return _with_people(self.whole, self.whole.rows[_finest(self.whole) & ~self.hidden])

    @cached_property
    def known(self) -> pd.DataFrame:
        return _with_people(self.whole, self.whole.rows[~self.hidden])

    def baseline(self, rows: pd.DataFrame, *, of_rest: bool) -> np.ndarray:
        pool = self.training if len(self.training) else self.known
        return flat_rate(self.whole.region.units.tree, self.known, pool, rows, of_rest=of_rest)

    def share_kept(self, rows: pd.DataFrame) -> np.ndarray:
        return kept_share(self.whole.region.units.tree, self.known, rows)


def make_folds(plans: Sequence[Plan], settings: ValidationSettings, without: Without) -> list[Fold]:
    numbers = _fold_numbers(plans, settings) if any(_finest(plan).any() for plan in plans) else []
    folds = [
        Fold(int(number), plan, row_folds == number, without)
        for plan, row_folds in zip(plans, numbers, strict=False)
        for number in np.unique(row_folds[row_folds >= 0])
    ]
    folds = [fold for fold in folds if len(fold.scored)]
    if not folds:
        raise InputError(
            Problem(
                f"scheme {settings.scheme}",
                "finds no count to hold out",
                "Choose another scheme, or add counts of finer units or of other years",
            )
        )
    if bare := [fold for fold in folds if not fold.plan.observed]:
        remedy = "Choose another scheme, or add counts for a coarser level or another year"
        raise InputError(*(Problem(f"{f.whole}, fold {f.number}", "leaves no count to fit to", remedy) for f in bare))
    return folds


def _finest(plan: Plan) -> np.ndarray:
    """Which rows may be hidden: those of units in which no finer unit reports in any of the run's years.

    A fallback total, and a gap that a series has filled, are no observations.
    """
    tree = plan.region.units.tree
    reporting = plan.rows["unit"][plan.rows["year"].between(*plan.settings.years)]
    finest = tree.finest(np.isin(np.arange(len(tree)), reporting))[plan.rows["unit"]]
    return finest & plan.reported.notna().to_numpy() & (plan.rows["where"] != FALLBACK).to_numpy()


def _with_people(plan: Plan, rows: pd.DataFrame) -> pd.DataFrame:
    """Those that were reported in the run's years, with the count as it was before any series smoothed it."""
    rows = rows.assign(cases=rows["reported"]).dropna(subset="cases") if "reported" in rows else rows
    rows = rows[rows["year"].between(*plan.settings.years)]
    rows = rows.assign(people=plan.within_limits[rows["unit"], rows["year"] - plan.settings.years[0]])
    return rows[rows["people"] > 0]


def _fold_numbers(plans: Sequence[Plan], settings: ValidationSettings) -> list[np.ndarray]:
    """The fold of each row of each plan, or -1 for one that is never hidden."""
    finest = [_finest(plan) for plan in plans]
    units = [plan.region.units.table.iloc[plan.rows["unit"]] for plan in plans]
    if settings.scheme == "level":
        level = max(labels["level"][chosen].max() for labels, chosen in zip(units, finest, strict=True) if chosen.any())
        numbers = [np.where(labels["level"] == level, 0, -1) for labels in units]
    elif settings.scheme == "year":
        years = _hidden_years(plans, finest, settings)
        numbers = [pd.Index(years).get_indexer(plan.rows["year"]) for plan in plans]
    elif settings.scheme == "forecast":
        years = last_years(np.array(_years_with_data(plans, finest)), settings.horizon).tolist()
        numbers = [np.where(plan.rows["year"].isin(years), 0, -1) for plan in plans]
    elif settings.scheme == "gaps":
        numbers = [_scattered(plan, labels, settings.folds) for plan, labels in zip(plans, units, strict=True)]
    elif settings.scheme == "index":
        numbers = [labels["position"].to_numpy() % settings.folds for labels in units]
    else:
        every = pd.concat([labels[chosen] for labels, chosen in zip(units, finest, strict=True)])
        every = every.drop_duplicates(["level", "unit_id"])
        fold = pd.Series(_shuffled(every, settings, plans[0].settings.seed), _keys(every))
        numbers = [fold.reindex(_keys(labels), fill_value=-1).to_numpy() for labels in units]
    return [np.where(chosen, folds, -1) for chosen, folds in zip(finest, numbers, strict=True)]


def _keys(units: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(units[["level", "unit_id"]])


def _shuffled(units: pd.DataFrame, settings: ValidationSettings, seed: int) -> np.ndarray:
    if settings.scheme == "random":
        return random_folds(np.array([random.key(seed, "fold", *key) for key in _keys(units)]), settings.folds)
    lon, lat = shapely.get_coordinates(shapely.centroid(units["geometry"].to_numpy())).T
    return spatial_folds(lon, lat, settings.folds)


def _hidden_years(plans: Sequence[Plan], finest: Sequence[np.ndarray], settings: ValidationSettings) -> list[int]:
    """The year asked for, or as many as there are folds, spread evenly and ending with the last."""
    if settings.year is not None:
        return [settings.year]
    years = _years_with_data(plans, finest)
    return sorted({years[round(step)] for step in np.linspace(len(years) - 1, 0, min(settings.folds, len(years)))})


def _years_with_data(plans: Sequence[Plan], finest: Sequence[np.ndarray]) -> list[int]:
    found = {year for plan, chosen in zip(plans, finest, strict=True) for year in plan.rows["year"][chosen]}
    return sorted(found & set(plans[0].settings.all_years))


def _scattered(plan: Plan, units: pd.DataFrame, folds: int) -> np.ndarray:
    """Each unit's years go through the folds in turn, from a random one, so that no fold has two in a row."""
    first = [int(random.key(plan.settings.seed, "gap", *key)) % folds for key in _keys(units)]
    return (np.array(first, int) + plan.rows["year"].to_numpy()) % folds
