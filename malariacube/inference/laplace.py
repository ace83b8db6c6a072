"""Hyperparameters from the Laplace marginal posterior.

A joint mode over a field and its variance is degenerate, so the latent values are integrated out.
The predictors are linearised at the current mode; the marginal of that model has an exact
gradient and needs no sweep over pixels. Mode and hyperparameters alternate until they agree.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from malariacube.inference.algebra import Covariance
from malariacube.inference.arrow import ArrowCovariance
from malariacube.inference.model import LatentModel, Point, Posterior, Tangent
from malariacube.inference.solver import AnyFactor, Mode, factorise, find_mode

_ROUNDS = 40
_SETTLED = 0.05  # the gain in log marginal below which a round changes nothing that matters


@dataclass(frozen=True)
class Fit:
    hyper: np.ndarray
    posterior: Posterior
    mode: Mode
    converged: bool
    model: LatentModel


@dataclass(frozen=True)
class Laplace:
    """The normal approximation to a posterior, rebuilt from the hyperparameters and the mode of a fit."""

    model: LatentModel
    hyper: np.ndarray
    latent: np.ndarray
    mode: Mode | None = None
    """The mode with its own factor, if it is still at hand."""

    @cached_property
    def posterior(self) -> Posterior:
        return self.model.given(self.hyper)

    @cached_property
    def point(self) -> Point:
        return self.mode.point if self.mode else self.posterior.evaluate(self.model.forward(self.latent))

    @cached_property
    def factor(self) -> AnyFactor:
        return self.mode.factor if self.mode else factorise(self.posterior, self.point)


def posterior_mean(mode: Point, factor: AnyFactor, covariance: Covariance | ArrowCovariance) -> np.ndarray:
    """The mode, moved by the first-order effect of skewness. Where counts are mostly zero the mode is too high."""
    jacobian = mode.tangent.jacobian
    return mode.latent - factor.solve(mode.terms.determinant_slope(covariance.of_rows(jacobian)) @ jacobian)


def marginal(
    model: LatentModel, hyper: np.ndarray, start: Tangent, lent: AnyFactor | None = None
) -> tuple[float, np.ndarray, Mode]:
    """The negative log marginal posterior of the model linearised at `start`, its gradient, and its mode."""
    posterior = model.given(hyper)
    mode = find_mode(posterior, start.extend, start, tolerance=1e-5, lent=lent)
    if lent:
        mode = replace(mode, factor=factorise(posterior, mode.point))
    return *marginal_at(model, hyper, posterior, mode), mode


def marginal_at(model: LatentModel, hyper: np.ndarray, posterior: Posterior, mode: Mode) -> tuple[float, np.ndarray]:
    """The same value and gradient, at a mode that is known."""
    terms = mode.point.terms
    jacobian = mode.point.tangent.jacobian
    weights = model.weights
    value = mode.point.loss + weights @ terms.volume + mode.factor.half_log_determinant

    covariance = mode.factor.inverse()
    leverage = covariance.of_rows(jacobian)
    # The determinant also changes because the mode moves.
    by_predictor = terms.determinant_slope(leverage)
    drift = mode.factor.solve((weights * by_predictor) @ jacobian)

    gradient: list[float] = []
    for block, part in posterior.blocks():
        centred = (mode.point.latent - model.mean)[block]
        value += part.penalty
        through_mode = part.forms(centred / 2 - drift[block], centred)
        gradient.extend(part.traces(covariance, block.start) / 2 + through_mode + part.penalty_slopes)

    by_variance = weights * (
        (terms.curvature - terms.score**2 - leverage * terms.curvature**2) / 2
        + terms.score * (by_predictor - terms.curvature * (jacobian @ drift))
    )
    of_noise = model.split(hyper)[-1]
    for name, log_sd, variance in zip(model.noise.loadings, of_noise, model.noise.parts(of_noise), strict=True):
        penalty, slope = model.noise.penalty(name, log_sd)
        value += penalty
        gradient.append(slope + 2 * variance @ by_variance)
    return float(value), np.array(gradient)


def fit(model: LatentModel, start: np.ndarray, max_steps: int = 200) -> Fit:
    """The hyperparameters, and the mode of the latent values given them. `max_steps` is for each search of the mode."""
    hyper = np.array([h.start for h in model.hypers])
    tangent = model.forward(start)
    settled = not len(hyper)
    previous = np.zeros(len(hyper))
    damping = 1.0
    for _ in range(min(_ROUNDS, max_steps) if len(hyper) else 0):
        mode = find_mode(model.given(hyper), model.forward, tangent, tolerance=0.1, max_steps=max_steps)
        tangent = mode.point.tangent
        scale = _scale(model, hyper)
        move, gain = _improve(model, hyper, scale, mode)
        # Where the linearisation changes much with the hyperparameters, full moves swing about the answer.
        damping *= 0.5 if move @ previous < 0 else 1
        hyper = hyper + damping * move / scale
        previous = move
        if settled := damping * gain < _SETTLED:
            break
    posterior = model.given(hyper)
    mode = find_mode(posterior, model.forward, tangent, tolerance=1e-6, max_steps=max_steps)
    return Fit(hyper, posterior, mode, settled and mode.converged, model)


def _scale(model: LatentModel, hyper: np.ndarray) -> np.ndarray:
    """A guess at each hyperparameter's posterior precision, as a root. L-BFGS starts best in these units."""
    of_noise = model.split(hyper)[-1]
    shares = [part / model.noise.variance(of_noise) for part in model.noise.parts(of_noise)]
    of_blocks = [len(model.weights) / 10] * (len(hyper) - len(shares))
    return np.sqrt(2 + np.array(of_blocks + [2 + np.sum(share**2) / 2 for share in shares]))


def _improve(model: LatentModel, hyper: np.ndarray, scale: np.ndarray, mode: Mode) -> tuple[np.ndarray, float]:
    """The scaled move to the linearised model's best hyperparameters, and the log marginal that it gains."""
    values: list[float] = []
    model = replace(model, forward=mode.point.tangent.extend)  # SciPy keeps `objective`, and with it the pixels

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal mode
        value, gradient, mode = marginal(model, scaled / scale, mode.point.tangent, mode.factor)
        values.append(value)
        return value - values[0], gradient / scale

    bounds = np.array([(h.lowest, h.highest) for h in model.hypers]) * scale[:, None]
    options = {"gtol": 0.1, "ftol": 1e-5, "maxfun": 60}
    best = minimize(objective, hyper * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.x - hyper * scale, -float(best.fun)
