"""Gaussian priors on blocks of latent values, over space and time, and the priors on their hyperparameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from malariacube.geo.mesh import Mesh

_TAIL = -math.log(0.05)
_LOG_MEMORY = math.log(10), 1.0  # mean and sd of the log years over which a field's correlation falls to 1/e


@dataclass(frozen=True)
class Hyper:
    """A hyperparameter, on the log scale unless its block says otherwise."""

    name: str
    start: float
    lowest: float
    highest: float


class KnownCovariance(Protocol):
    """The posterior covariance, wherever a prior's precision has entries."""

    def trace_with(self, matrix: sparse.sparray, start: int) -> float: ...

    def blocks(self, start: int, count: int, side: int) -> np.ndarray: ...


class BlockPrecision(Protocol):
    """A block's precision Q at some hyperparameters. Q′ is its derivative by each of them in turn."""

    @property
    def matrix(self) -> sparse.sparray: ...

    @property
    def penalty(self) -> float:
        """The negative log prior of the hyperparameters, less half the matrix's log determinant."""

    @property
    def penalty_slopes(self) -> Sequence[float] | np.ndarray: ...

    def traces(self, covariance: KnownCovariance, start: int) -> np.ndarray:
        """tr(ΣQ′), where the block starts at `start` among the latent values."""

    def forms(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᵀ Q′ right."""

    def moves(self, values: np.ndarray) -> np.ndarray:
        """−Q⁻¹Q′ values, as rows."""


@dataclass(frozen=True)
class Precision:
    """A `BlockPrecision` whose derivatives are sparse matrices."""

    matrix: sparse.sparray
    slopes: Sequence[sparse.sparray] = ()
    penalty: float = 0.0
    penalty_slopes: Sequence[float] = ()

    def traces(self, covariance: KnownCovariance, start: int) -> np.ndarray:
        return np.array([covariance.trace_with(slope, start) for slope in self.slopes])

    def forms(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.array([left @ (slope @ right) for slope in self.slopes])

    def moves(self, values: np.ndarray) -> np.ndarray:
        if not self.slopes:
            return np.empty((0, len(values)))
        factor = splu(self.matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return -factor.solve(np.column_stack([slope @ values for slope in self.slopes])).T


class PriorBlock(Protocol):
    @property
    def mean(self) -> np.ndarray: ...

    @property
    def hypers(self) -> Sequence[Hyper]: ...

    def precision(self, hyper: np.ndarray) -> BlockPrecision: ...


def names_of(hypers: Sequence[Hyper], hyper: np.ndarray) -> dict[str, float]:
    """Each hyperparameter's value, from its logarithm."""
    return {described.name: float(value) for described, value in zip(hypers, np.exp(hyper), strict=True)}


def sd_hyper(name: str, upper: float) -> Hyper:
    return Hyper(name, math.log(upper / 3), math.log(upper / 300), math.log(upper * 5))


def sd_penalty(log_sd: float, upper: float) -> tuple[float, float]:
    """The penalised-complexity prior with P(sd > upper) = 0.05 (Simpson et al. 2017), and its slope."""
    scaled = _TAIL / upper * math.exp(log_sd)
    return scaled - log_sd, scaled - 1


def lognormal_penalty(log_value: float, median: float, spread: float) -> tuple[float, float]:
    """The same for a lognormal prior, whose logarithm has the standard deviation `spread`."""
    z = (log_value - math.log(median)) / spread
    return z * z / 2, z / spread


@dataclass(frozen=True)
class Fixed:
    """Independent values with known means and standard deviations."""

    mean: np.ndarray
    sd: np.ndarray
    hypers: Sequence[Hyper] = ()

    def precision(self, hyper: np.ndarray) -> Precision:
        return Precision(sparse.diags_array(self.sd**-2.0))


@dataclass(frozen=True)
class Exchangeable:
    """Independent values around zero, with one learned standard deviation that is likely below `upper`."""

    name: str
    size: int
    upper: float

    @property
    def mean(self) -> np.ndarray:
        return np.zeros(self.size)

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [sd_hyper(self.name, self.upper)]

    def precision(self, hyper: np.ndarray) -> Precision:
        matrix = sparse.eye_array(self.size) * math.exp(-2 * hyper[0])
        penalty, slope = sd_penalty(hyper[0], self.upper)
        return Precision(matrix, [-2 * matrix], penalty + self.size * hyper[0], [slope + self.size])


class FieldPrior(Protocol):
    def penalty(self, log_range: float, log_sd: float) -> tuple[float, np.ndarray]: ...

    def hypers(self, mesh: Mesh) -> Sequence[Hyper]: ...


def kappa_tau(log_range: float, log_sd: float) -> tuple[float, float]:
    """log κ and log τ of a Matérn field with α = 2 on the plane."""
    log_kappa = math.log(8) / 2 - log_range
    return log_kappa, -math.log(4 * math.pi) / 2 - log_kappa - log_sd


@dataclass(frozen=True)
class ComplexityPrior:
    """P(range < `shortest`) = P(sd > `upper`) = 0.05 (Fuglstad et al. 2019)."""

    shortest: float
    upper: float

    def penalty(self, log_range: float, log_sd: float) -> tuple[float, np.ndarray]:
        scaled = _TAIL * self.shortest * math.exp(-log_range)
        penalty, slope = sd_penalty(log_sd, self.upper)
        return scaled + log_range + penalty, np.array([1 - scaled, slope])

    def hypers(self, mesh: Mesh) -> Sequence[Hyper]:
        start, lowest, highest = np.log([max(mesh.diameter / 5, mesh.spacing), mesh.spacing, mesh.diameter * 10])
        return [Hyper("field_range", start, lowest, highest), sd_hyper("field_sd", self.upper)]


@dataclass(frozen=True)
class KappaTauPrior:
    """Normal priors on log κ and log τ, each a mean and a standard deviation."""

    log_kappa: tuple[float, float]
    log_tau: tuple[float, float]

    def penalty(self, log_range: float, log_sd: float) -> tuple[float, np.ndarray]:
        mean, sd = np.transpose([self.log_kappa, self.log_tau])
        z = (np.array(kappa_tau(log_range, log_sd)) - mean) / sd
        by_kappa, by_tau = z / sd
        return float(z @ z) / 2, np.array([by_tau - by_kappa, -by_tau])

    def hypers(self, mesh: Mesh) -> Sequence[Hyper]:
        log_range = math.log(8) / 2 - self.log_kappa[0]
        log_sd = kappa_tau(log_range, 0.0)[1] - self.log_tau[0]
        return [
            Hyper("field_range", log_range, log_range - 8, log_range + 3),
            Hyper("field_sd", log_sd, log_sd - 8, log_sd + 6),
        ]


@dataclass(frozen=True)
class Matern:
    """The SPDE field, `Q = τ²(κ⁴C + 2κ²G + GC⁻¹G)`. Its hyperparameters are log range and log sd."""

    mesh: Mesh
    prior: FieldPrior

    @property
    def mean(self) -> np.ndarray:
        return np.zeros(len(self.mesh.nodes))

    @property
    def hypers(self) -> Sequence[Hyper]:
        return self.prior.hypers(self.mesh)

    @cached_property
    def matrices(self) -> tuple[sparse.sparray, sparse.sparray, sparse.sparray]:
        """C, G and GC⁻¹G."""
        mass, stiffness = self.mesh.elements
        return (
            sparse.diags_array(mass).tocsr(),
            stiffness,
            stiffness @ sparse.diags_array(1 / mass) @ stiffness,
        )

    def precision(self, hyper: np.ndarray) -> Precision:
        log_kappa, log_tau = kappa_tau(*hyper)
        k2 = math.exp(2 * log_kappa)
        t2 = math.exp(2 * log_tau)
        c, g, gg = self.matrices
        matrix = t2 * (k2**2 * c + 2 * k2 * g + gg)
        by_range = 2 * t2 * (gg - k2**2 * c)
        size = c.shape[0]
        shifted = k2 + self.mesh.spectrum
        penalty, slopes = self.prior.penalty(*hyper)
        half_log_determinant = size * log_tau + np.log(shifted).sum()
        slopes = slopes - [size - 2 * (k2 / shifted).sum(), -size]
        return Precision(matrix, [by_range, -2 * matrix], penalty - half_log_determinant, list(slopes))


def knot_years(first: int, last: int, most: int) -> np.ndarray:
    """Evenly spaced, and at least two years apart unless there are only two."""
    return np.linspace(first, last, min(most, math.ceil((last - first) / 2) + 1))


def knot_weights(knots: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Years × knots of linear interpolation."""
    return np.column_stack([np.interp(years, knots, indicator) for indicator in np.eye(len(knots))])


class RandomWalk(Exchangeable):
    """Values at the knots, whose steps are exchangeable. Their mean is held at zero."""

    def precision(self, hyper: np.ndarray) -> Precision:
        steps = np.diff(np.eye(self.size), axis=0)
        walk = sparse.csr_array(steps.T @ steps * math.exp(-2 * hyper[0]))
        penalty, slope = sd_penalty(hyper[0], self.upper)
        matrix = walk + sparse.csr_array(np.full((self.size, self.size), 100.0))
        return Precision(matrix, [-2 * walk], penalty + (self.size - 1) * hyper[0], [slope + self.size - 1])


@dataclass(frozen=True)
class SpaceTime:
    """The field at each of two or more knots in turn. Its hyperparameters are the Matérn's, then log memory."""

    space: Matern
    knots: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return np.tile(self.space.mean, len(self.knots))

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [*self.space.hypers, Hyper("field_memory_years", _LOG_MEMORY[0], math.log(0.25), math.log(1000))]

    def precision(self, hyper: np.ndarray) -> Precision:
        size = len(self.knots)
        space = self.space.precision(hyper[:2])
        decay = (self.knots[1] - self.knots[0]) * math.exp(-hyper[2])
        rho = math.exp(-decay)
        fresh = -math.expm1(-2 * decay)
        inner = np.diag([0.0, *[1.0] * (size - 2), 0.0])
        beside = np.eye(size, k=1) + np.eye(size, k=-1)
        time = (np.eye(size) + rho**2 * inner - rho * beside) / fresh
        by_memory = (2 * rho * (inner + time) - beside) / fresh * rho * decay

        # The Matérn's determinant counts once for each knot, but its prior only once.
        prior, prior_slopes = self.space.prior.penalty(*hyper[:2])
        innovations = (size - 1) * len(self.space.mean)
        z = (hyper[2] - _LOG_MEMORY[0]) / _LOG_MEMORY[1]
        penalty = size * space.penalty - (size - 1) * prior + innovations * math.log(fresh) / 2 + z**2 / 2
        penalty_slopes = [
            *(size * np.array(space.penalty_slopes) - (size - 1) * prior_slopes),
            z / _LOG_MEMORY[1] - innovations * rho**2 * decay / fresh,
        ]
        slopes = [*(_kron(time, slope) for slope in space.slopes), _kron(by_memory, space.matrix)]
        return Precision(_kron(time, space.matrix), slopes, penalty, penalty_slopes)


def _kron(time: np.ndarray, space: sparse.sparray) -> sparse.sparray:
    return sparse.kron(sparse.csr_array(time), space, format="csr")


@dataclass(frozen=True)
class Noise:
    """Each observation's effect has variance `known + Σ loading · sd²`, with each sd learned."""

    known: np.ndarray
    loadings: dict[str, np.ndarray] = field(default_factory=dict)
    upper: float = 2.0
    """Each sd is likely below this, unless it has a lognormal prior."""
    lognormal: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The median of an sd, and the standard deviation of its logarithm."""

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [
            sd_hyper(name, 3 * self.lognormal[name][0] if name in self.lognormal else self.upper)
            for name in self.loadings
        ]

    def penalty(self, name: str, log_sd: float) -> tuple[float, float]:
        if name not in self.lognormal:
            return sd_penalty(log_sd, self.upper)
        return lognormal_penalty(log_sd, *self.lognormal[name])

    def parts(self, hyper: np.ndarray) -> list[np.ndarray]:
        return [loading * math.exp(2 * h) for loading, h in zip(self.loadings.values(), hyper, strict=True)]

    def variance(self, hyper: np.ndarray) -> np.ndarray:
        return np.maximum(sum(self.parts(hyper), self.known), 1e-8)
