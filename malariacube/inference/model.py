"""A latent Gaussian model: observations of a smooth function of jointly normal values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.inference.blocks import blocks_times
from malariacube.inference.likelihood import Likelihood, LikelihoodTerms
from malariacube.inference.prior import BlockPrecision, Hyper, Noise, PriorBlock


@dataclass(frozen=True)
class Tangent:
    """The observations' predictors at some latent values, and their Jacobian there."""

    latent: np.ndarray
    predictor: np.ndarray
    jacobian: sparse.csr_array

    @property
    def by_intercept(self) -> np.ndarray:
        """How far each predictor moves with the first latent value."""
        return self.jacobian[:, [0]].toarray()[:, 0]

    def extend(self, latent: np.ndarray) -> "Tangent":
        """The same at other values, as if the predictors were linear."""
        return Tangent(latent, self.predictor + self.jacobian @ (latent - self.latent), self.jacobian)


def hypers_of(blocks: Iterable[PriorBlock], noise: Noise) -> list[Hyper]:
    return [*(hyper for block in blocks for hyper in block.hypers), *noise.hypers]


@dataclass(frozen=True)
class LatentModel:
    forward: Callable[[np.ndarray], Tangent]
    likelihood: Likelihood
    weights: np.ndarray
    """The power to which each observation's likelihood is raised. 0 leaves it out."""
    blocks: Sequence[PriorBlock]
    noise: Noise
    ends_in_series: bool = False
    """Whether the last block is of independent series, of which each observation sees at most one value."""
    tilt: np.ndarray | float = 0.0
    """A constant pull on each latent value, which the log posterior gains in proportion to the value."""

    @cached_property
    def mean(self) -> np.ndarray:
        return np.concatenate([block.mean for block in self.blocks])

    @cached_property
    def hypers(self) -> list[Hyper]:
        return hypers_of(self.blocks, self.noise)

    def split(self, hyper: np.ndarray) -> list[np.ndarray]:
        """The hyperparameters of each block, then those of the noise."""
        return np.split(hyper, np.cumsum([len(block.hypers) for block in self.blocks]))

    def given(self, hyper: np.ndarray) -> "Posterior":
        *of_blocks, of_noise = self.split(hyper)
        parts = [block.precision(values) for block, values in zip(self.blocks, of_blocks, strict=True)]
        variance = self.noise.variance(of_noise)
        return Posterior(self.likelihood, self.weights, self.mean, variance, parts, self.ends_in_series, self.tilt)


@dataclass(frozen=True)
class Point:
    """The negative log posterior at some latent values."""

    tangent: Tangent
    terms: LikelihoodTerms
    loss: float
    gradient: np.ndarray

    @property
    def latent(self) -> np.ndarray:
        return self.tangent.latent


@dataclass(frozen=True)
class Posterior:
    """The posterior of the latent values at fixed hyperparameters."""

    likelihood: Likelihood
    weights: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    parts: Sequence[BlockPrecision]
    ends_in_series: bool = False
    tilt: np.ndarray | float = 0.0

    @cached_property
    def precision(self) -> sparse.csr_array:
        """The prior's, of all latent values."""
        return sparse.block_diag([part.matrix for part in self.parts], format="csr")

    @cached_property
    def shared_precision(self) -> sparse.csr_array:
        """The same without the last block."""
        return sparse.block_diag([part.matrix for part in self.parts[:-1]], format="csr")

    def pull(self, centred: np.ndarray) -> np.ndarray:
        """The precision times a vector."""
        if not self.ends_in_series:
            return self.precision @ centred
        size = self.shared_precision.shape[0]
        of_series = blocks_times(self.parts[-1].matrix.data, centred[size:])
        return np.concatenate([self.shared_precision @ centred[:size], of_series])

    def blocks(self) -> Iterator[tuple[slice, BlockPrecision]]:
        """Each part of the prior, after the latent values that it is of."""
        first = 0
        for part in self.parts:
            block = slice(first, first + part.matrix.shape[0])
            yield block, part
            first = block.stop

    def evaluate(self, tangent: Tangent) -> Point:
        terms = self.likelihood.terms(tangent.predictor, self.variance)
        centred = tangent.latent - self.mean
        pull = self.pull(centred)
        loss = float(self.weights @ terms.loss + centred @ (pull / 2 - self.tilt))
        return Point(tangent, terms, loss, pull - self.tilt - (self.weights * terms.score) @ tangent.jacobian)
