"""How silent units share the cases that the reporting units leave of their parent's total.

Raking alone would multiply them all by one factor. But a sum that is far from what was expected says most about the
units that were expected to have most of it, and little about one that was expected to have none.
"""

from dataclasses import dataclass

import numpy as np

_BISECTIONS = 24
_REACH = 25.0


@dataclass(frozen=True)
class Leftovers:
    """One year's cases that are left for groups of silent land."""

    group: np.ndarray
    """Of each unit's own land, or -1."""
    cases: np.ndarray
    """By group."""


def given_sums(expected: np.ndarray, variance: np.ndarray, group: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The factors that bring units' `expected` cases to their group's sum. `variance` is that of their logarithms.

    To first order, conditioning on the sum moves a logarithm in proportion to variance × cases. With a pull λ for each
    group, the factor is 1 + λ × that upwards, and its reciprocal downwards, so no unit passes a larger one.
    """

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, len(sums))

    leverage = variance * expected
    leverage /= np.maximum(by_group(leverage), 1e-300)[group]
    rise = np.maximum(sums - by_group(expected), 0) / np.maximum(by_group(leverage * expected), 1e-300)
    low, high = np.full(len(sums), -_REACH), np.full(len(sums), _REACH)
    for _ in range(_BISECTIONS):
        log_pull = (low + high) / 2
        too_many = by_group(expected / (1 + np.exp(log_pull)[group] * leverage)) > sums
        low, high = np.where(too_many, log_pull, low), np.where(too_many, high, log_pull)
    return (1 + rise[group] * leverage) / (1 + np.exp(low)[group] * leverage)
