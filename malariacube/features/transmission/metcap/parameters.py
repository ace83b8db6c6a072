"""Parameter sets: the settings' own values, and draws from their ranges.

Draws are uniform, and `isolation_per_km` is drawn on the log scale. The paper's `ptfc`, `ptftr` and Pv's θ2 are read as
fractions. Its ranges are widened to hold the defaults of `p_sev` and of Pv's ζA and θ2.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from malariacube.models.random import key, uniform
from malariacube.schemas.metcap import Parameter, Parameters

Values = dict[str, float]
"""A number for each dotted name, such as `pv.relapse` or `pf.clinical_density.mean`."""

CENTRAL = 0
"""The draw that has the settings' own values."""
_LOG_UNIFORM = ("isolation_per_km",)


def listed(block: BaseModel, prefix: str = "") -> Iterator[tuple[str, float, tuple[float, float] | None]]:
    """Each parameter's dotted name, value and range."""
    for name, part in block:
        if isinstance(part, Parameter):
            yield prefix + name, float(part.value), part.range
        elif isinstance(part, BaseModel):
            yield from listed(part, f"{prefix}{name}.")
        else:
            yield prefix + name, float(part), None


def drawn(parameters: Parameters, seed: int = 0, draw: int = CENTRAL) -> Values:
    """One parameter set. Fixing one parameter leaves the draws of the others as they were."""
    rows = list(listed(parameters))
    shares = uniform(key(seed, "metcap"), np.array([draw]), np.array([key(name) for name, _, _ in rows]))[0]
    return {
        name: value if span is None or draw == CENTRAL else _within(name, *span, float(share))
        for (name, value, span), share in zip(rows, shares, strict=True)
    }


def _within(name: str, low: float, high: float, share: float) -> float:
    return low * (high / low) ** share if name in _LOG_UNIFORM and low > 0 else low + (high - low) * share


def of_species(values: Values, species: str) -> Values:
    """The common parameters, and one species' own without their prefix."""
    return {name.removeprefix(f"{species}."): value for name, value in values.items()}
