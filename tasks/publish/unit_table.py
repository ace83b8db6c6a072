"""One region's and species' rows of the unit table, from the estimates of every unit, year and metric."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.tables import UNIT_TABLE

BOUNDS = ["value", "lower", "upper"]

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


def unit_rows(
    units: pd.DataFrame, species: str, years: Sequence[int], estimates: Estimates, remarks: Remarks
) -> pd.DataFrame:
    """The rows by unit, year and metric, each with its unit's position as its index."""
    mapped = list(estimates)
    further = remarks.added_rows
    metrics = pd.Index([*mapped, *([] if further is None else further["metric"].unique())], dtype="str")
    values = np.zeros((len(BOUNDS), len(units), len(years), len(metrics)))
    values[..., : len(mapped)] = np.stack(list(estimates.values()), axis=-1)
    has_row = np.zeros(values.shape[1:], bool)
    has_row[..., metrics.isin(mapped) & ~metrics.str.endswith("_remainder")] = True
    has_row[remarks.has_remainder, :, : len(mapped)] = True
    if further is not None:
        cells = further["unit"], np.searchsorted(years, further["year"]), metrics.get_indexer(further["metric"])
        has_row[cells] = True
        values[:, *cells] = further[BOUNDS].to_numpy().T

    unit, step, metric = np.nonzero(has_row)
    added = {
        flag.name: flag.where(estimates)[unit, step] & metrics.isin(flag.metrics or metrics)[metric]
        for flag in remarks.added_flags
    }
    columns = {name: units[name].array.take(unit) for name in ("unit_id", "level", "name")}
    columns |= {"year": np.array(years)[step], "species": species, "metric": metrics.array.take(metric)}
    columns |= dict(zip(BOUNDS, values[:, has_row], strict=True))
    columns["flag"] = _in_words(remarks.flags[unit, step] * (metric < len(mapped)), added)
    table = pd.DataFrame(columns)[list(UNIT_TABLE.columns)]
    UNIT_TABLE.select_columns(BOUNDS).validate(table, inplace=True)
    return table.assign(evidence=pd.array(EVIDENCE, "str").take(remarks.evidence[unit, step])).set_axis(unit)


def _in_words(flags: np.ndarray, added: dict[str, np.ndarray]) -> pd.api.extensions.ExtensionArray:
    """Each row's flag, followed by the name of each of `added` that holds for it."""
    texts = [flag.name.lower() * bool(flag) for flag in Flag]
    codes = flags.astype(int)
    for word, holds in added.items():
        codes += len(texts) * holds
        texts += [f"{text} {word}".strip() for text in texts]
    return pd.array(texts, "str").take(codes)
