"""The posterior mode, by Gauss-Newton steps with a line search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from malariacube.inference.algebra import Factor, add_weighted_product, sorted_rows
from malariacube.inference.arrow import ArrowFactor
from malariacube.inference.model import Point, Posterior, Tangent

_LONGEST_STEP = 3.0  # in any one predictor
_CG_STEPS = 25

AnyFactor = Factor | ArrowFactor


@dataclass(frozen=True)
class Mode:
    point: Point
    factor: AnyFactor
    """Of the Gauss-Newton Hessian at the mode, unless the search was lent another."""
    converged: bool
    steps: int


def factorise(posterior: Posterior, point: Point) -> AnyFactor:
    jacobian = point.tangent.jacobian
    weights = posterior.weights * point.terms.curvature
    if not posterior.ends_in_series:
        return Factor.of(posterior.precision, jacobian, weights)
    return ArrowFactor.of(posterior.shared_precision, posterior.parts[-1].matrix.data, jacobian, weights)


def find_mode(
    posterior: Posterior,
    forward: Callable[[np.ndarray], Tangent],
    start: Tangent,
    *,
    tolerance: float,
    max_steps: int = 200,
    lent: AnyFactor | None = None,
) -> Mode:
    """Step until the squared distance to the mode, in posterior standard deviations, is under `tolerance`.

    With `lent`, the factor of a similar Hessian, steps come from conjugate gradients that it
    preconditions, which is several times cheaper than factorising.
    """
    point = posterior.evaluate(start)
    del start  # its Jacobian is large
    factor = lent or factorise(posterior, point)
    previous: tuple[np.ndarray, np.ndarray] | None = None
    for steps in range(max_steps + 1):
        step = _iterate(posterior, point, factor) if lent or steps else -factor.solve(point.gradient)
        if step is None:
            factor = factorise(posterior, point)
            step = -factor.solve(point.gradient)
        converged = -point.gradient @ step < tolerance
        if converged or steps == max_steps:
            break
        better = _search(posterior, forward, point, _conjugate(step, point, previous))
        if better is None:
            # Rounding hides any further gain; that is harmless only very near the mode.
            converged = -point.gradient @ step < max(tolerance, 1e-3)
            break
        previous = better.latent - point.latent, better.gradient - point.gradient
        point = better
    if steps and not lent:
        del factor
        factor = factorise(posterior, point)
    return Mode(point, factor, bool(converged), steps)


def _iterate(posterior: Posterior, point: Point, factor: AnyFactor) -> np.ndarray | None:
    """The Gauss-Newton step by preconditioned conjugate gradients, or None if they are slow."""
    rows = sorted_rows(point.tangent.jacobian)
    weights = posterior.weights * point.terms.curvature

    def times_hessian(vector: np.ndarray) -> np.ndarray:
        product = posterior.pull(vector)
        add_weighted_product(*rows, weights, vector, product)
        return product

    shape = (len(point.latent),) * 2
    hessian = LinearOperator(shape, times_hessian, dtype=float)
    inverse = LinearOperator(shape, factor.solve, dtype=float)
    step, unfinished = cg(hessian, -point.gradient, M=inverse, rtol=0.02, maxiter=_CG_STEPS)
    return None if unfinished else step


def _conjugate(step: np.ndarray, point: Point, previous: tuple[np.ndarray, np.ndarray] | None) -> np.ndarray:
    """Correct the step for the curvature that Gauss-Newton leaves out (Hestenes and Stiefel 1952)."""
    if previous is None:
        return step
    moved, change = previous
    if moved @ change <= 0:
        return step
    corrected = step + np.clip(-(step @ change) / (moved @ change), 0, 1) * moved
    return corrected if corrected @ point.gradient < 0.5 * (step @ point.gradient) else step


def _search(
    posterior: Posterior, forward: Callable[[np.ndarray], Tangent], point: Point, step: np.ndarray
) -> Point | None:
    slope = point.gradient @ step
    length = min(1.0, _LONGEST_STEP / max(np.abs(point.tangent.jacobian @ step).max(initial=0), 1e-12))
    for _ in range(20):
        trial = posterior.evaluate(forward(point.latent + length * step))
        gain = trial.loss - point.loss
        if gain <= 0.1 * length * slope:
            return trial
        parabola = -slope * length / (2 * (gain - slope * length)) if np.isfinite(gain) else 0.1
        length *= float(np.clip(parabola, 0.1, 0.6))
    return None
