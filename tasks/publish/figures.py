"""From every member's sums over some places to the rows of the summary and of the tables of change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.models.change import STATISTICS, change_between
from malariacube.models.maps.pieces import POPULATION
from malariacube.models.maps.summary import sorted_quantile, widen
from malariacube.schemas.cube import QUANTILES
from malariacube.schemas.metrics import HEADLINE_RATES, RATE_OF
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.tasks.publish.unit_table import BOUNDS, uncounted
from malariacube.tasks.render.measures import Measure, Quantity, quantities_of

AT_RISK = "population_at_risk"

Sums = Mapping[str, np.ndarray]
"""Years × places × members of each rate × people, and years × places × 1 of people."""


@dataclass(frozen=True)
class Figures:
    years: Sequence[int]
    members: Mapping[tuple[str, str], np.ndarray]
    """Years × places × members, by species and metric."""

    @classmethod
    def of(cls, sums: Mapping[str, Sums], measures: Sequence[Measure], years: Sequence[int]) -> "Figures":
        """`sums` is by species. The species are added, member by member, wherever each has a count of events."""
        members: dict[tuple[str, str], np.ndarray] = {}
        for species, species_sums in sums.items():
            metrics = _metrics(species_sums, quantities_of(measures, species))
            members |= {(species, metric): values for metric, values in metrics.items()}
        first = next(iter(sums))
        counted = [quantity for quantity in quantities_of(measures, first) if quantity.total and quantity.mapped]
        for metric in (name for quantity in counted for name in (quantity.total, quantity.name)):
            parts = [members[key] for key in members if key[1] == metric]
            if len(parts) == len(sums):
                members[ALL_SPECIES, str(metric)] = sum(parts[1:], parts[0])
        members[ALL_SPECIES, POPULATION] = members[first, POPULATION]
        return cls(years, members)

    def estimates(self) -> pd.DataFrame:
        """`year, species, metric, value, lower, upper`, indexed by place."""
        yearly = [intervals(members.reshape(-1, members.shape[2]))[0] for members in self.members.values()]
        bounds = np.stack(yearly, axis=-1).reshape(len(BOUNDS), len(self.years), -1, len(self.members)).swapaxes(1, 2)
        place, step, series = np.indices(bounds.shape[1:]).reshape(3, -1)
        species, metrics = (np.array(names)[series] for names in zip(*self.members, strict=True))
        labels = {"year": np.array(self.years)[step], "species": species, "metric": metrics}
        return pd.DataFrame(labels | dict(zip(BOUNDS, bounds.reshape(len(BOUNDS), -1), strict=True)), place)

    def changes(self, pairs: Sequence[tuple[int, int]]) -> pd.DataFrame:
        """`species, metric, from_year, to_year` and the statistics of the ratio, indexed by place."""
        types = {"species": "str", "metric": "str", "from_year": int, "to_year": int} | dict.fromkeys(STATISTICS, float)
        frames = [pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})]  # type: ignore[call-overload]
        for (species, metric), yearly in self.members.items():
            for start, end in pairs if metric in (*RATE_OF, *HEADLINE_RATES) else ():
                labels = {"species": species, "metric": metric, "from_year": start, "to_year": end}
                before, after = yearly[self.years.index(start)], yearly[self.years.index(end)]
                frames.append(pd.DataFrame(labels | change_between(before, after)))
        return pd.concat(frames).sort_index(kind="stable")


def _metrics(sums: Sums, quantities: Sequence[Quantity]) -> dict[str, np.ndarray]:
    metrics: dict[str, np.ndarray] = {}
    for quantity in quantities:
        if quantity.name not in sums:
            continue
        if quantity.total:
            metrics[quantity.total] = sums[quantity.name]
        if quantity.mapped:
            metrics[quantity.name] = per_person(sums[quantity.name], sums[quantity.people])
        if quantity.rest:
            metrics[quantity.rest] = uncounted(sums[POPULATION], sums[quantity.name])
    return metrics | {name: sums[name] for name in (POPULATION, AT_RISK) if name in sums}


def per_person(count: np.ndarray, people: np.ndarray) -> np.ndarray:
    """A rate, which is 0 where nobody lives."""
    return count / np.where(people > 0, people, np.inf)


def intervals(members: np.ndarray, rows: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """`BOUNDS` × some or all rows of items × members, and how many intervals were stretched to hold their value."""
    chosen = members.copy() if rows is None else members.take(rows, axis=0)
    bounds = np.tile(chosen[:, 0], (len(BOUNDS), 1))
    if members.shape[1] == 1:
        return bounds, 0
    replicates = chosen[:, 1:]
    replicates.sort(axis=1)
    bounds[1:] = [sorted_quantile(replicates, level) for level in QUANTILES]
    return bounds, widen(*bounds)


def labelled(labels: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that are indexed by place, with each place's labels in front. A `name` beside an id goes last."""
    table = pd.concat([labels.iloc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)], axis=1)
    return table[[*table.columns.drop("name"), "name"]] if "unit_id" in table else table


def with_intervals(labels: pd.DataFrame, members: np.ndarray) -> pd.DataFrame:
    """A row for each of items × members."""
    return labels.assign(**dict(zip(BOUNDS, intervals(members)[0], strict=True)))
