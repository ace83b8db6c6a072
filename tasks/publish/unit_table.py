"""One region's and species' rows of the unit table, from the estimates of every unit, year and metric."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.tables import UNIT_TABLE
from malariacube.store.checkpoint import Output
from malariacube.store.coded_tables import as_coded
from malariacube.store.tables import as_parquet

BOUNDS = ["value", "lower", "upper"]
NOTABLE = "notable.parquet"
"""The counts that the report sets side by side: those of the top-level units, and any with a notable flag."""

Estimates = dict[str, np.ndarray]
"""By metric, `BOUNDS` × units × years."""


class Flag(IntEnum):
    """What holds for all of a unit's metrics in a year."""

    NONE = 0
    UNRAKED = 1
    MASKED = 2
    ABOVE_CEILING = 3


@dataclass(frozen=True)
class RowFlag(ABC):
    """A word that a feature adds to the `flag` of some rows."""

    name: str
    _: KW_ONLY
    metrics: tuple[str, ...] | None = None
    """Those that it is about, unless it is about all."""
    is_notable: bool = False
    """Whether the report lists the counts that it marks."""

    @abstractmethod
    def where(self, estimates: Estimates) -> np.ndarray:
        """Units × years."""


@dataclass(frozen=True)
class Marked(RowFlag):
    """A flag on unit-years that are known beforehand."""

    unit_years: np.ndarray

    def where(self, estimates: Estimates) -> np.ndarray:
        return self.unit_years


@dataclass(frozen=True)
class Additions:
    """What a feature adds to one plan's rows."""

    flags: Sequence[RowFlag] = ()
    rows: pd.DataFrame | None = None
    """Of further metrics: `unit`, `year`, `metric` and `BOUNDS`."""


@dataclass(frozen=True)
class Remarks:
    """What the rows say besides the maps' sums."""

    flags: np.ndarray
    """Units × years, as is the next."""
    evidence: np.ndarray
    has_remainder: np.ndarray
    """By unit, as is the next."""
    former: np.ndarray
    added_flags: Sequence[RowFlag]
    added_rows: pd.DataFrame | None


def uncounted(people: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """All the people less those counted, which takes in the land that is never at risk and so is not rendered."""
    rest = people - counted
    return np.where(rest > 1e-6 * people, rest, 0)  # sums were float32


def the_rest(people: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """`uncounted` of estimates. The first axis of `counted`, and of the result, is `BOUNDS`."""
    return uncounted(people, counted[[0, 2, 1]])


def write_rows(
    output: Output,
    units: pd.DataFrame,
    species: str,
    years: Sequence[int],
    estimates: Estimates,
    remarks: Remarks,
    events: Sequence[str],
) -> None:
    """The parts of the tables `units` and `former_units`, and the `NOTABLE` rows of the metrics in `events`."""
    rows = unit_rows(units, species, years, estimates, remarks)
    is_former = remarks.former[rows.index]
    output.write("units.arrow", as_coded(rows[~is_former] if is_former.any() else rows))
    if is_former.any():
        output.write("former_units.arrow", as_coded(rows[is_former].drop(columns="evidence")))
    counts = rows[rows["metric"].isin(events)]
    is_notable = units["parent"].to_numpy() < 0
    for flag in remarks.added_flags:
        if flag.is_notable:
            is_notable[counts.index[counts["flag"].str.contains(flag.name)]] = True
    notable = counts[is_notable[counts.index]]
    plain = {name: notable[name].cat.categories.dtype for name in notable.select_dtypes("category")}
    output.write(NOTABLE, as_parquet(notable.astype(plain)))


def unit_rows(
    units: pd.DataFrame, species: str, years: Sequence[int], estimates: Estimates, remarks: Remarks
) -> pd.DataFrame:
    """The rows by unit, year and metric, each with its unit's position as its index. All labels are categories."""
    mapped = list(estimates)
    further = remarks.added_rows
    metrics = pd.Index([*mapped, *([] if further is None else further["metric"].unique())], dtype="str")
    values = np.zeros((len(BOUNDS), len(units), len(years), len(metrics)))
    np.stack(list(estimates.values()), axis=-1, out=values[..., : len(mapped)])
    has_row = np.zeros(values.shape[1:], bool)
    has_row[..., metrics.isin(mapped) & ~metrics.str.endswith("_remainder")] = True
    has_row[remarks.has_remainder, :, : len(mapped)] = True
    if further is not None:
        cells = further["unit"], np.searchsorted(years, further["year"]), metrics.get_indexer(further["metric"])
        has_row[cells] = True
        values[:, *cells] = further[BOUNDS].to_numpy().T

    def by_row(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, has_row.shape)[has_row]

    def label(names: Any, positions: np.ndarray) -> pd.Categorical:
        """`positions` in `names` broadcasts to units × years × metrics."""
        coded = pd.Categorical(names)
        return pd.Categorical.from_codes(by_row(coded.codes[positions]), dtype=coded.dtype, validate=False)

    unit, step, metric = np.ix_(*map(np.arange, has_row.shape))
    flags = remarks.flags[..., None].astype(int) * (metric < len(mapped))
    words = [flag.name.lower() * bool(flag) for flag in Flag]
    for added in remarks.added_flags:
        flags += len(words) * (added.where(estimates)[..., None] & metrics.isin(added.metrics or metrics))
        words += [f"{text} {added.name}".strip() for text in words]
    columns = {name: label(units[name], unit) for name in ("unit_id", "level", "name")}
    columns |= {"year": label(years, step), "species": label([species], np.array([0])), "flag": label(words, flags)}
    columns |= {"metric": label(metrics, metric), "evidence": label(EVIDENCE, remarks.evidence[..., None])}
    columns |= {name: by_row(bound) for name, bound in zip(BOUNDS, values, strict=True)}
    table = pd.DataFrame({name: columns[name] for name in (*UNIT_TABLE.columns, "evidence")}, copy=False)
    if not ((values >= 0) & (values < np.inf)).all():  # the schema's check is slower, but says where
        UNIT_TABLE.select_columns(BOUNDS).validate(table[BOUNDS])
    return table.set_axis(by_row(unit))
