"""One region's and species' rows of the unit table, from the estimates of every unit, year and metric."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from malariacube.features.classes.endemicity import ANY_RISK
from malariacube.models.maps.pieces import POPULATION
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.tables import UNIT_TABLE

BOUNDS = ["value", "lower", "upper"]
FREE = "population_free"
IMPLAUSIBLE = "implausible_fatality"
_OF_DEATHS = [name + age for name in ("deaths", "mortality") for age in ("", *(f"_{age}" for age in AGE_BINS))]
_SURPRISING = 3  # deaths: with this many expected, finding none has a chance of 5%

Estimates = dict[str, np.ndarray]
"""By metric, `BOUNDS` × units × years."""


class Flag(IntEnum):
    """What holds for all of a unit's metrics in a year."""

    NONE = 0
    UNRAKED = 1
    MASKED = 2
    ABOVE_CEILING = 3


@dataclass(frozen=True)
class Remarks:
    """What the rows say besides the maps' sums."""

    flags: np.ndarray
    """Units × years, as are the next two."""
    evidence: np.ndarray
    assumed_fatality: np.ndarray
    class_estimate: np.ndarray
    """By unit, as are the next two."""
    has_remainder: np.ndarray
    former: np.ndarray
    plausible_fatality: tuple[float, float] | None
    severe: pd.DataFrame | None
    """Further rows: `unit`, `year`, `metric` and `BOUNDS`."""


def free_people(people: np.ndarray, at_any_risk: np.ndarray) -> np.ndarray:
    """Land that is never at risk is not rendered, so the free are all the people less those at risk.

    The first axis of `at_any_risk`, and of the result, is `BOUNDS`.
    """
    free = people - at_any_risk[[0, 2, 1]]
    return np.where(free > 1e-6 * people, free, 0)  # sums were float32


def unit_rows(
    units: pd.DataFrame, species: str, years: Sequence[int], estimates: Estimates, remarks: Remarks
) -> pd.DataFrame:
    """The rows by unit, year and metric, each with its unit's position as its index."""
    if ANY_RISK in estimates:
        estimates = estimates | {FREE: free_people(estimates[POPULATION][0], estimates[ANY_RISK])}
    mapped = list(estimates)
    metrics = pd.Index([*mapped, *([] if remarks.severe is None else remarks.severe["metric"].unique())], dtype="str")
    values = np.zeros((len(BOUNDS), len(units), len(years), len(metrics)))
    values[..., : len(mapped)] = np.stack(list(estimates.values()), axis=-1)
    has_row = np.zeros(values.shape[1:], bool)
    has_row[..., metrics.isin(mapped) & ~metrics.str.endswith("_remainder")] = True
    has_row[remarks.has_remainder, :, : len(mapped)] = True
    if (severe := remarks.severe) is not None:
        cells = severe["unit"], np.searchsorted(years, severe["year"]), metrics.get_indexer(severe["metric"])
        has_row[cells] = True
        values[:, *cells] = severe[BOUNDS].to_numpy().T

    unit, step, metric = np.nonzero(has_row)
    of_deaths = metrics.isin(_OF_DEATHS)[metric]
    added = {
        IMPLAUSIBLE: _implausible(estimates, remarks.plausible_fatality)[unit, step] & of_deaths,
        "assumed_fatality": remarks.assumed_fatality[unit, step] & of_deaths,
        "class_estimate": remarks.class_estimate[unit],
    }
    columns = {name: units[name].array.take(unit) for name in ("unit_id", "level", "name")}
    columns |= {"year": np.array(years)[step], "species": species, "metric": metrics.array.take(metric)}
    columns |= dict(zip(BOUNDS, values[:, has_row], strict=True))
    columns["flag"] = _in_words(remarks.flags[unit, step] * (metric < len(mapped)), added)
    table = pd.DataFrame(columns)[list(UNIT_TABLE.columns)]
    UNIT_TABLE.select_columns(BOUNDS).validate(table, inplace=True)
    return table.assign(evidence=pd.array(EVIDENCE, "str").take(remarks.evidence[unit, step])).set_axis(unit)


def _implausible(estimates: Estimates, limits: tuple[float, float] | None) -> np.ndarray:
    cases = estimates["cases"][0]
    if limits is None or "deaths" not in estimates:
        return np.zeros(cases.shape, bool)
    fatality = np.divide(estimates["deaths"][0], cases, out=np.full(cases.shape, np.nan), where=cases > 0)
    return (fatality > limits[1]) | ((fatality < limits[0]) & (cases * limits[0] >= _SURPRISING))


def _in_words(flags: np.ndarray, added: dict[str, np.ndarray]) -> pd.api.extensions.ExtensionArray:
    """Each row's flag, followed by the name of each of `added` that holds for it."""
    texts = [flag.name.lower() * bool(flag) for flag in Flag]
    codes = flags.astype(int)
    for word, holds in added.items():
        codes += len(texts) * holds
        texts += [f"{text} {word}".strip() for text in texts]
    return pd.array(texts, "str").take(codes)
