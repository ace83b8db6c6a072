"""Consolidate: from the shards' unit sums to one region's and species' rows of the unit table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.geo.tree import Tree
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.maps.summary import exceedance, summarise
from malariacube.schemas.metrics import HEADLINE_RATES
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.store.tables import as_parquet
from malariacube.tasks.job import Notes
from malariacube.tasks.publish.figures import AT_RISK, per_person
from malariacube.tasks.publish.unit_table import BOUNDS, Estimates, Remarks, RowFlag, the_rest, unit_rows
from malariacube.tasks.render.measures import Measure, Quantity, quantities_of
from malariacube.tasks.render.shard import sums_name

PLACE_SUMS = "places.npz"
UNIT_SUMS = "compared.npz"
NOTABLE = "notable.parquet"
"""The counts that the report sets side by side: those of the top-level units, and any with a notable flag."""
_VALUES_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Standing:
    """Each of units × years."""

    at_risk: np.ndarray
    """People at risk, and not masked, on the unit's own land."""
    unraked: np.ndarray
    """Whether the unit's own land is under no total."""


def consolidate(
    output: Output,
    region: Checkpoint,
    units: pd.DataFrame,
    species: str,
    years: Sequence[int],
    shards: Sequence[Checkpoint],
    measures: Sequence[Measure],
    standing: Standing,
    remarks: Remarks,
    places: np.ndarray,
    compared_years: Sequence[int],
) -> Notes:
    """Each member is summed over a unit before any quantile is taken.

    The members themselves are kept for places × units of land in every year, and for every unit in `compared_years`.
    """
    tree = Tree(units["parent"].to_numpy())
    estimates: Estimates = defaultdict(lambda: np.zeros((len(BOUNDS), len(tree), len(years))))
    quantities = quantities_of(measures, species)
    widened = 0
    kept = _KeptMembers(tree, places, compared_years)
    for position, (year, sums) in enumerate(zip(years, yearly_sums(region, species, shards, len(tree)), strict=True)):
        at_risk = standing.at_risk[:, position, None]
        unraked = standing.unraked[:, position, None]
        kept.add(year, sums | {AT_RISK: at_risk})
        for metric, members, shown in metrics(tree, sums, quantities, at_risk, unraked):
            summary = summarise(members[shown] if members.shape[1] > 1 else np.tile(members[shown], 3))
            widened += summary.widened
            estimates[metric][:, shown, position] = summary.value, summary.lower, summary.upper
    for quantity in quantities:
        if quantity.total and quantity.rest:
            estimates[quantity.rest] = the_rest(estimates[POPULATION][0], estimates[quantity.total])
    rows = unit_rows(units, species, years, dict(estimates), remarks)
    is_former = remarks.former[rows.index]
    is_top = tree.parent[rows.index] < 0
    output.write("units.parquet", as_parquet(rows[~is_former] if is_former.any() else rows))
    output.write("former_units.parquet", as_parquet(rows[is_former].drop(columns="evidence")))
    events = [quantity.total for quantity in quantities if quantity.mapped and quantity.people == POPULATION]
    counts = rows["metric"].isin(events).to_numpy()
    output.write(NOTABLE, as_parquet(_notable(rows[counts], is_top[counts], remarks.added_flags)))
    kept.write(output)
    return Notes(counts={"unit_intervals_widened": int(widened)})


def _notable(counts: pd.DataFrame, is_top: np.ndarray, flags: Sequence[RowFlag]) -> pd.DataFrame:
    marked = [
        unit for flag in flags if flag.is_notable for unit in counts.index[counts["flag"].str.contains(flag.name)]
    ]
    return counts[is_top | counts.index.isin(marked)]


class _KeptMembers:
    """The sums that are added across regions and species, or compared across years, before a quantile is taken."""

    def __init__(self, tree: Tree, places: np.ndarray, compared_years: Sequence[int]) -> None:
        self.tree = tree
        self.places = sparse.csr_array(places.astype(float))
        self.compared_years = compared_years
        self.place_sums: dict[str, list[np.ndarray]] = defaultdict(list)
        self.unit_sums: dict[str, np.ndarray] = {}

    def add(self, year: int, land_sums: dict[str, np.ndarray]) -> None:
        for name, values in land_sums.items():
            self.place_sums[name].append(self.places @ values)
            if name in (POPULATION, *HEADLINE_RATES):
                yearly = self.unit_sums.setdefault(name, np.zeros((len(self.compared_years), *values.shape), "f4"))
                if year in self.compared_years:
                    yearly[self.compared_years.index(year)] = self.tree.total(values)

    def write(self, output: Output) -> None:
        output.write(PLACE_SUMS, as_npz({name: np.array(yearly) for name, yearly in self.place_sums.items()}))
        output.write(UNIT_SUMS, as_npz(self.unit_sums))


def yearly_sums(
    region: Checkpoint, species: str, shards: Sequence[Checkpoint], units: int
) -> Iterator[dict[str, np.ndarray]]:
    """Each year's units × members, on own land. Many years or members are read in several passes."""
    start = 0
    years = 1
    while start < years:
        land_sums: dict[str, np.ndarray] = {}
        for shard in shards:
            sums = shard.folder.read_npz(sums_name(region, species))
            owners = sums.pop("units")
            years = len(sums[POPULATION])
            step = max(_VALUES_AT_ONCE // (units * sum(values.shape[2] for values in sums.values())), 1)
            for name, values in sums.items():
                block = values[start : start + step]
                land_sums.setdefault(name, np.zeros((len(block), units, values.shape[2])))[:, owners] += block
        for position in range(len(land_sums[POPULATION])):
            yield {name: values[position] for name, values in land_sums.items()}
        start += step


def metrics(
    tree: Tree,
    land_sums: dict[str, np.ndarray],
    quantities: Sequence[Quantity],
    at_risk: np.ndarray,
    unraked: np.ndarray,
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each metric as units × members, and the units that have it."""
    whole = {name: tree.total(values) for name, values in land_sums.items()}
    every = np.ones(len(tree), bool)
    at_risk = tree.total(at_risk)
    for quantity in quantities:
        if quantity.total:
            yield quantity.total, whole[quantity.name], every
        if quantity.mapped:
            rate = per_person(whole[quantity.name], whole[quantity.people])
            yield quantity.name, rate, every
            for threshold in quantity.thresholds:
                above = exceedance(rate, threshold) if rate.shape[1] > 1 else np.zeros(len(rate))
                yield quantity.exceedance_name(threshold), above[:, None], every
    for name in sorted(land_sums.keys() - {quantity.name for quantity in quantities}):
        yield name, whole[name], every
    yield "population_at_risk", at_risk, every
    yield "api", 1000 * per_person(whole["incidence"], at_risk), every
    yield "cases_unraked", tree.total(land_sums["incidence"] * unraked), every
    yield "cases_remainder", land_sums["incidence"], ~tree.is_finest
    yield "population_remainder", land_sums["population"], ~tree.is_finest
