"""Consolidate: from the shards' unit sums to one region's and species' rows of the unit table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.geo.tree import Tree
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.maps.summary import exceedance
from malariacube.schemas.metrics import HEADLINE_RATES
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz, concurrently
from malariacube.tasks.job import Notes
from malariacube.tasks.publish.figures import AT_RISK, intervals, per_person
from malariacube.tasks.publish.unit_table import BOUNDS, Estimates, Remarks, the_rest, write_rows
from malariacube.tasks.render.measures import Measure, Quantity, quantities_of
from malariacube.tasks.render.member_sums import yearly_sums

PLACE_SUMS = "places.npz"
UNIT_SUMS = "compared.npz"
_SPAN = "span.npz"
_ESTIMATES = "estimates"
_MEMBERS_IN_A_JOB = 1_300_000  # over its units and years


@dataclass(frozen=True)
class Standing:
    """Each of units × years."""

    at_risk: np.ndarray
    """People at risk, and not masked, on the unit's own land."""
    unraked: np.ndarray
    """Whether the unit's own land is under no total."""

    def during(self, span: range) -> "Standing":
        return Standing(self.at_risk[:, span], self.unraked[:, span])


def year_spans(units: int, years: int, members: int) -> list[range]:
    """The positions of the years that each job takes. They change no result."""
    step = max(_MEMBERS_IN_A_JOB // (units * members), 1)
    return [range(start, min(start + step, years)) for start in range(0, years, step)]


def consolidate(
    output: Output,
    region: Checkpoint,
    parents: np.ndarray,
    species: str,
    span: range,
    shards: Sequence[Checkpoint],
    measures: Sequence[Measure],
    standing: Standing,
    places: np.ndarray,
    compared: Sequence[int],
) -> Notes:
    """The estimates of a span of years. Each member is summed over a unit before any quantile is taken.

    The members themselves are kept for places × units of land in every year, and for every unit in the years whose
    positions are `compared`. They are yet to be added across regions and species, or compared across years.
    """
    tree = Tree(parents)
    land_of_places = sparse.csr_array(places.astype(float))
    quantities = quantities_of(measures, species)
    estimates: Estimates = defaultdict(lambda: np.zeros((len(BOUNDS), len(tree), len(span))))
    kept: dict[str, list[np.ndarray]] = defaultdict(list)
    widened = 0
    for step, sums in enumerate(yearly_sums(region, species, shards, len(tree), span)):
        at_risk = standing.at_risk[:, step, None]
        for name, values in (sums | {AT_RISK: at_risk}).items():
            kept[f"{PLACE_SUMS}/{name}"].append((land_of_places @ values)[None])
            if name in (POPULATION, *HEADLINE_RATES):
                wholes = [tree.total(values)] if span[step] in compared else []
                kept[f"{UNIT_SUMS}/{name}"].append(np.array(wholes, np.float32).reshape(-1, *values.shape))
        for metric, members, shown in metrics(tree, sums, quantities, at_risk, standing.unraked[:, step, None]):
            rows = np.flatnonzero(shown & members.any(axis=1))
            bounds, widened_here = intervals(members, rows)
            estimates[metric][:, rows, step] = bounds
            widened += widened_here
    for quantity in quantities:
        if quantity.total and quantity.rest:
            estimates[quantity.rest] = the_rest(estimates[POPULATION][0], estimates[quantity.total])
    arrays = {f"{_ESTIMATES}/{metric}": values for metric, values in estimates.items()}
    output.write(_SPAN, as_npz(arrays | {name: np.concatenate(yearly) for name, yearly in kept.items()}))
    return Notes(counts={"unit_intervals_widened": widened})


def join_spans(
    output: Output,
    spans: Sequence[Checkpoint],
    units: pd.DataFrame,
    species: str,
    years: Sequence[int],
    measures: Sequence[Measure],
    remarks: Remarks,
) -> None:
    """One region's and species' rows of the unit table, and the members that `consolidate` kept, of all years."""
    parts: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for arrays in concurrently(lambda span: span.folder.read_npz(_SPAN), spans, output.folder):
        for path, values in arrays.items():
            kind, name = path.split("/", 1)
            parts[kind][name].append(values)
    for file in (PLACE_SUMS, UNIT_SUMS):
        output.write(file, as_npz({name: np.concatenate(values) for name, values in parts.pop(file, {}).items()}))
    estimates = {metric: np.concatenate(values, axis=2) for metric, values in parts.pop(_ESTIMATES).items()}
    quantities = quantities_of(measures, species)
    events = [q.total for q in quantities if q.total and q.mapped and q.people == POPULATION]
    write_rows(output, units, species, years, estimates, remarks, events)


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
