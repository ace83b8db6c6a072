"""The precision of many independent series, whose covariances are sums of a few shapes that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.inference.blocks import block_diagonal, blocks_times, half_log_determinant, inverse_roots
from malariacube.inference.prior import KnownCovariance

Term = tuple[np.ndarray, np.ndarray]
"""A variance for each series, and a shape of times × times."""


def summed(terms: Sequence[Term]) -> np.ndarray:
    """Series × times × times."""
    variances, shapes = map(np.array, zip(*terms, strict=True))
    return np.tensordot(variances.T, shapes, 1)


@dataclass(frozen=True)
class SeriesPrecision:
    """A `BlockPrecision` whose derivatives are kept as terms of the covariance, never as a matrix for each series."""

    blocks: np.ndarray
    changes: Sequence[Term]
    """The derivative of the covariance by each hyperparameter."""
    penalty: float
    prior_slopes: np.ndarray

    @classmethod
    def of(
        cls, covariance: np.ndarray, changes: Sequence[Term], prior_penalty: float, prior_slopes: np.ndarray
    ) -> "SeriesPrecision":
        """The covariance is overwritten. The penalty and its slopes are those of the hyperparameters' priors."""
        roots = inverse_roots(covariance)
        blocks = np.ascontiguousarray(roots.swapaxes(1, 2)) @ roots
        return cls(blocks, changes, prior_penalty + half_log_determinant(roots), prior_slopes)

    @cached_property
    def matrix(self) -> sparse.sparray:
        return block_diagonal(self.blocks)

    @property
    def penalty_slopes(self) -> np.ndarray:
        return self.prior_slopes + self._traces_with_changes(self.blocks) / 2

    def traces(self, covariance: KnownCovariance, start: int) -> np.ndarray:
        return -self._traces_with_changes(self.blocks @ covariance.blocks(start, *self.blocks.shape[:2]) @ self.blocks)

    def forms(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return -(self.moves(right) @ blocks_times(self.blocks, left))

    def moves(self, values: np.ndarray) -> np.ndarray:
        pulls = blocks_times(self.blocks, values).reshape(self.blocks.shape[:2])
        return np.array([(variances[:, None] * (pulls @ shape)).ravel() for variances, shape in self.changes])

    def _traces_with_changes(self, blocks: np.ndarray) -> np.ndarray:
        variances, shapes = map(np.array, zip(*self.changes, strict=True))
        return (np.tensordot(blocks, shapes, ((1, 2), (1, 2))) * variances.T).sum(axis=0)
