"""Hyperparameters by Newton steps on the Laplace marginal, with the average information as its curvature.

The average information (Gilmour, Thompson and Cullis 1995) costs one solve for each hyperparameter. A fit then takes
about ten factorisations and inverses, where L-BFGS takes about a hundred.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from malariacube.inference.laplace import Fit, marginal_at
from malariacube.inference.model import LatentModel, Posterior
from malariacube.inference.solver import AnyFactor, Mode, factorise, find_mode

_ROUNDS = 60
_SETTLED = 0.1  # the gain in log marginal below which a round changes nothing that matters
_PRIOR_CURVATURE = 2.0  # about that of every hyperparameter's prior
_LONGEST_MOVE = 1.0

ModelNear = Callable[[np.ndarray, np.ndarray | None], LatentModel]
"""The model near some latent values, given the observations' scores at the last mode, if there was one."""


@dataclass(frozen=True)
class Search:
    """Where the search for the hyperparameters ended."""

    hyper: np.ndarray
    latent: np.ndarray
    scores: np.ndarray | None
    settled: bool

    def fit(self, model_near: ModelNear, max_steps: int) -> Fit:
        fit = _fit_mode(model_near(self.latent, self.scores), self.hyper, self.latent, max_steps)
        return replace(fit, converged=bool(self.settled and fit.converged))


def search(model_near: ModelNear, start: np.ndarray, max_steps: int) -> Search:
    """`model_near` is asked in every round, as a model may hold offsets that follow its latent values."""
    latent = start
    scores = None
    model = model_near(start, None)
    hyper, lowest, highest = np.array([(h.start, h.lowest, h.highest) for h in model.hypers]).T
    previous = np.zeros(len(hyper))
    pace = np.ones(len(hyper))
    settled = not len(model.weights)
    factor: AnyFactor | None = None
    for _ in range(0 if settled else min(_ROUNDS, max_steps)):
        posterior = model.given(hyper)
        mode = find_mode(
            posterior, model.forward, model.forward(latent), tolerance=0.1, max_steps=max_steps, lent=factor
        )
        if factor:
            point, converged, steps = mode.point, mode.converged, mode.steps
            del mode, factor  # before the next factor is built
            mode = Mode(point, factorise(posterior, point), converged, steps)
        factor = mode.factor
        latent = mode.point.latent
        gradient = marginal_at(model, hyper, posterior, mode)[1]
        free = ~(((hyper <= lowest) & (gradient > 0)) | ((hyper >= highest) & (gradient < 0)))
        curvature = information(model, hyper, posterior, mode) + _PRIOR_CURVATURE * np.eye(len(hyper))
        move = np.zeros(len(hyper))
        move[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        # Where the linearisation changes much with the hyperparameters, full moves swing about the answer.
        # Where a variance is on its way to nothing, they creep towards it.
        swings = move * previous < -0.25 * previous**2
        creeps = move * previous > 0.6 * previous**2
        pace = np.select([swings, creeps & (pace >= 1)], [0.6 * np.minimum(pace, 1.5), np.minimum(1.5 * pace, 3)], pace)
        previous = move
        move = pace * move
        hyper = np.clip(hyper + move / max(1, np.abs(move).max() / _LONGEST_MOVE), lowest, highest)
        scores = mode.point.terms.score
        del posterior, mode  # before the next round builds its own
        shortest = np.minimum(pace, 1) * previous
        if settled := shortest @ curvature @ shortest / 2 < _SETTLED:
            break
        model = model_near(latent, scores)
    return Search(hyper, latent, scores, settled)


def fit_given(model_near: ModelNear, hyper: np.ndarray, start: np.ndarray, scores: np.ndarray, max_steps: int) -> Fit:
    """The mode at known hyperparameters. A second search lets the model's offsets follow the first."""
    first = _fit_mode(model_near(start, scores), hyper, start, max_steps).mode.point
    return _fit_mode(model_near(first.latent, first.terms.score), hyper, first.latent, max_steps)


def _fit_mode(model: LatentModel, hyper: np.ndarray, start: np.ndarray, max_steps: int) -> Fit:
    posterior = model.given(hyper)
    mode = find_mode(posterior, model.forward, model.forward(start), tolerance=1e-3, max_steps=max_steps)
    return Fit(hyper, posterior, mode, mode.converged, model)


def information(model: LatentModel, hyper: np.ndarray, posterior: Posterior, mode: Mode) -> np.ndarray:
    """½ ZᵀPZ. Each column of Z is the change that one hyperparameter makes to the covariance, times the residuals."""
    point = mode.point
    jacobian = mode.point.tangent.jacobian
    of_noise = model.noise.parts(model.split(hyper)[-1])
    moves = np.zeros((len(point.latent), len(hyper) - len(of_noise)))
    first = 0
    for block, part in posterior.blocks():
        of_block = part.moves((point.latent - model.mean)[block])
        moves[block, first : first + len(of_block)] = of_block.T
        first += len(of_block)
    changes = np.column_stack([jacobian @ moves, *(2 * variance * point.terms.score for variance in of_noise)])
    weighted = (model.weights * point.terms.curvature)[:, None] * changes
    return (changes.T @ weighted - mode.factor.form(jacobian.T @ weighted)) / 2
