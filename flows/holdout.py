"""Which case rows each fold hides, and the baseline that predicts them without a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from malariacube.flows.burden.classes import FALLBACK
from malariacube.flows.plan import Plan
from malariacube.models import random
from malariacube.models.validation.folds import random_folds, spatial_folds
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings


@dataclass(frozen=True)
class Fold:
    number: int
    whole: Plan
    hidden: np.ndarray
    """Which of the whole plan's rows are hidden."""

    @cached_property
    def plan(self) -> Plan:
        """The run as if those rows had never been written."""
        return replace(self.whole, rows=self.whole.rows[~self.hidden])

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The hidden rows that a map can predict, with their `people` at risk."""
        return _with_people(self.whole, self.whole.rows[self.hidden])

    @cached_property
    def training(self) -> pd.DataFrame:
        """The rows of the finest reporting units that stay."""
        return _with_people(self.whole, self.whole.rows[_finest(self.whole) & ~self.hidden])

    def baseline(self, rows: pd.DataFrame) -> np.ndarray:
        """People times the rate of the nearest parent with a count, or else of the training units."""
        known, parent = _with_people(self.whole, self.plan.rows), self.whole.region.units.tree.parent
        rates = pd.Series(
            (known["cases"] / known["people"]).to_numpy(), pd.MultiIndex.from_frame(known[["unit", "year"]])
        )
        rate, above = np.full(len(rows), np.nan), parent[rows["unit"]]
        while (above >= 0).any():
            rate = np.where(np.isnan(rate), rates.reindex(pd.MultiIndex.from_arrays([above, rows["year"]])), rate)
            above = np.where(above >= 0, parent[above], -1)
        pool = (self.training if len(self.training) else known).groupby("year")[["cases", "people"]].sum()
        pooled = rows["year"].map(pool["cases"] / pool["people"]).fillna(pool["cases"].sum() / pool["people"].sum())
        return np.where(np.isnan(rate), pooled, rate) * rows["people"].to_numpy()


def make_folds(plans: Sequence[Plan], settings: ValidationSettings) -> list[Fold]:
    numbers = _fold_numbers(plans, settings) if any(_finest(plan).any() for plan in plans) else []
    folds = [
        Fold(int(number), plan, own == number)
        for plan, own in zip(plans, numbers, strict=False)
        for number in np.unique(own[own >= 0])
    ]
    folds = [fold for fold in folds if len(fold.scored)]
    if not folds:
        raise InputError(
            Problem(
                f"scheme {settings.scheme}",
                "finds no count to hold out",
                "Choose another scheme, or add counts below the units that have a time series",
            )
        )
    if bare := [fold for fold in folds if not fold.plan.observed]:
        remedy = "Choose another scheme, or add counts for a coarser level or another year"
        raise InputError(*(Problem(f"{f.whole}, fold {f.number}", "leaves no count to fit to", remedy) for f in bare))
    return folds


def _finest(plan: Plan) -> np.ndarray:
    """Which rows may be hidden: those of units in which no finer unit reports in any of the run's years.

    A time series has seen its neighbours' and its own other years' counts, and a fallback total is
    no observation, so both stay known.
    """
    modelled = np.array([isinstance(own, np.ndarray) for own in plan.rows.get("series", plan.rows["cases"])], bool)
    tree = plan.region.units.tree
    reporting = plan.rows["unit"][plan.rows["year"].between(*plan.settings.years)]
    finest = tree.finest(np.isin(np.arange(len(tree)), reporting))[plan.rows["unit"]]
    return finest & ~modelled & (plan.rows["where"] != FALLBACK).to_numpy()


def _with_people(plan: Plan, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows["year"].between(*plan.settings.years)]
    rows = rows.assign(people=plan.within_limits[rows["unit"], rows["year"] - plan.settings.years[0]])
    return rows[rows["people"] > 0]


def _fold_numbers(plans: Sequence[Plan], settings: ValidationSettings) -> list[np.ndarray]:
    """The fold of each row of each plan, or -1 for one that is never hidden."""
    finest = [_finest(plan) for plan in plans]
    units = [plan.region.units.table.iloc[plan.rows["unit"]] for plan in plans]
    if settings.scheme == "level":
        level = max(own["level"][chosen].max() for own, chosen in zip(units, finest, strict=True) if chosen.any())
        numbers = [np.where(own["level"] == level, 0, -1) for own in units]
    elif settings.scheme == "year":
        years = _hidden_years(plans, finest, settings)
        numbers = [pd.Index(years).get_indexer(plan.rows["year"]) for plan in plans]
    elif settings.scheme == "index":
        numbers = [own["position"].to_numpy() % settings.folds for own in units]
    else:
        every = pd.concat([own[chosen] for own, chosen in zip(units, finest, strict=True)])
        every = every.drop_duplicates(["level", "unit_id"])
        fold = pd.Series(_shuffled(every, settings, plans[0].settings.seed), _keys(every))
        numbers = [fold.reindex(_keys(own), fill_value=-1).to_numpy() for own in units]
    return [np.where(chosen, own, -1) for chosen, own in zip(finest, numbers, strict=True)]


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
    found = {year for plan, chosen in zip(plans, finest, strict=True) for year in plan.rows["year"][chosen]}
    years = sorted(found & set(plans[0].settings.all_years))
    return sorted({years[round(at)] for at in np.linspace(len(years) - 1, 0, min(settings.folds, len(years)))})
