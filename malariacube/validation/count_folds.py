"""Which case rows each fold hides, and what its rivals predict for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from malariacube.models import random
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plan
from malariacube.schemas.classes import FALLBACK
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.folds import NEVER_HIDDEN, Candidates, fold_numbers
from malariacube.validation.rivals import flat_rate, kept_share

CasesWithout = Callable[[pd.DataFrame], pd.DataFrame]
"""The run's case table, with its series refitted without some rows of `unit, year, species`."""


@dataclass(frozen=True)
class CountFold:
    number: int
    whole: Plan
    hidden: np.ndarray
    """Which of the whole plan's rows are hidden."""
    without: CasesWithout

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


def count_folds(plans: Sequence[Plan], settings: ValidationSettings, without: CasesWithout) -> list[CountFold]:
    numbers = _fold_numbers(plans, settings) if any(_finest(plan).any() for plan in plans) else []
    folds = [
        CountFold(int(number), plan, row_folds == number, without)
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
    """The fold of each row of each plan. A unit is in the same fold for both species."""
    finest = np.concatenate([_finest(plan) for plan in plans])
    units = pd.concat([plan.region.units.table.iloc[plan.rows["unit"]] for plan in plans])[finest]
    keys = pd.MultiIndex.from_frame(units[["level", "unit_id"]])
    place, distinct = keys.factorize()
    seed = plans[0].settings.seed
    outlines = units["geometry"].to_numpy()[~keys.duplicated()]
    candidates = Candidates(
        kind="counts",
        year=np.concatenate([plan.rows["year"].to_numpy(int) for plan in plans])[finest],
        position=units["position"].to_numpy(),
        chance=np.array([random.key(seed, "fold", *key) for key in distinct])[place],
        place=place,
        coordinates=shapely.get_coordinates(shapely.centroid(outlines))[place],
        level=units["level"].to_numpy(),
        first_gap=np.array([int(random.key(seed, "gap", *key)) % settings.folds for key in distinct])[place],
        usable_years=np.array(plans[0].settings.all_years),
    )
    numbers = np.full(len(finest), NEVER_HIDDEN)
    numbers[finest] = fold_numbers(candidates, settings)
    return np.split(numbers, np.cumsum([len(plan.rows) for plan in plans])[:-1])
