"""The central map's parameters and the bootstrap replicates' (Weiss et al. 2019, 1.2.6.2.10)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from malariacube.inference.laplace import Laplace
from malariacube.inference.likelihood import PoissonLognormal
from malariacube.inference.solver import find_mode
from malariacube.models import random
from malariacube.models.disaggregation import fine_scale
from malariacube.models.disaggregation.priors import FLATTEST
from malariacube.models.disaggregation.sweep import cases_in, shifts_to
from malariacube.models.maps.surface import Draws
from malariacube.models.yearly.model import YearlyModel, level_hyper

_REFIT_TOLERANCE = 0.1  # squared posterior standard deviations, summed over all latent values
_NEAREST_TO_CEILING = 0.99


@dataclass(frozen=True)
class YearlyCentral:
    """What replicates need of the central fit."""

    hyper: np.ndarray
    latent: np.ndarray
    samples: np.ndarray
    """Posterior draws of the latent values by NUTS, or no rows."""


@dataclass(frozen=True)
class YearlyReplicator:
    model: YearlyModel
    central: YearlyCentral
    seed: int
    region: str
    unit_keys: np.ndarray

    def draws(self, members: np.ndarray) -> tuple[Draws, int]:
        """The members' parameters, and how many of their refits did not converge."""
        model = self.model
        cases = model.counts.draw(
            random.key(self.seed, "total", model.link.species, model.year), members, self.unit_keys
        )
        latents, converged = zip(*(self._latent(m, row) for m, row in zip(members, cases, strict=True)), strict=True)
        coefficients, field, offsets = (
            np.array(part, np.float32) for part in zip(*map(model.forward.split, latents), strict=True)
        )
        draws = Draws(model.features, members, coefficients, field, offsets, self._fine_sds(members))
        if model.settings.levels == "learned" or draws.fine_sd.any():
            predictor = draws.smooth_predictor(model.pieces, model.year)
            people = model.sweep.people
            starts = model.sweep.starts
            link = model.link
            expected = [cases_in(row, people, starts, link) for row in predictor]
            targets = list(map(self._own_cases, members, expected, cases))
            draws.add_noise(predictor, model.pieces, self.seed, link.species)
            offsets += [shifts_to(row, people, starts, aim, link) for row, aim in zip(predictor, targets, strict=True)]
        return draws, len(members) - sum(converged)

    def _fine_sds(self, members: np.ndarray) -> np.ndarray:
        """On the scale of the predictor. The central map has no noise."""
        link = self.model.link
        setting = self.model.settings.fine_scale_sd
        normals = random.normal(random.key(self.seed, "fine sd", link.species, self.region), members, np.zeros(1))[:, 0]
        sds = fine_scale.replicate_sds(setting, self._hyper, self._finest_level_sd, normals)
        return (sds * (members[:, None] > 0) / self._steepness).astype(np.float32)

    @property
    def _steepness(self) -> float:
        """How far the counts' log cases move with the predictor: the link's power at low rates, and less at high."""
        by_intercept = self._laplace.point.tangent.by_intercept
        return max(float(np.sqrt(np.mean(by_intercept**2))), FLATTEST * self.model.link.power)

    @property
    def _finest_level_sd(self) -> float:
        return self._hyper.get(level_hyper(self.model.levels[self.model.counts.unit].max()), 0.0)

    @cached_property
    def _hyper(self) -> dict[str, float]:
        names = [hyper.name for hyper in self.model.latent_model.hypers]
        return dict(zip(names, np.exp(self.central.hyper), strict=True))

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.model.latent_model, self.central.hyper, self.central.latent)

    def _key(self, purpose: str) -> np.uint64:
        return random.key(self.seed, purpose, self.model.link.species, self.model.year, self.region)

    def _normal(self, purpose: str, member: int, items: np.ndarray) -> np.ndarray:
        """Standard normals, or zeros for the central map and where there are no posterior draws."""
        if member == 0 or not self.model.settings.posterior_draw:
            return np.zeros(len(items))
        return random.normal(self._key(purpose), np.array([member]), items)[0]

    def _latent(self, member: int, cases: np.ndarray) -> tuple[np.ndarray, bool]:
        if member == 0:
            return self.central.latent, True
        if len(self.central.samples):
            return self.central.samples[(member - 1) % len(self.central.samples)], True
        latent, converged = self.refit(member, cases)
        return latent + self._laplace.factor.draw(self._normal("posterior", member, np.arange(len(latent)))), converged

    def kept(self, member: int) -> np.ndarray:
        """The counts that a refit sees: not those of some units and all inside them. Raking units always stay."""
        counts = self.model.counts
        chosen = np.zeros(len(self.model.tree), bool)
        chance = random.uniform(self._key("drop"), np.array([member]), self.unit_keys[counts.unit])[0]
        chosen[counts.unit] = chance < self.model.settings.drop_share
        return counts.raked | ~self.model.tree.within(chosen)[counts.unit]

    def refit(self, member: int, cases: np.ndarray) -> tuple[np.ndarray, bool]:
        model = self.model
        counts = self.model.counts
        laplace = self._laplace
        posterior = replace(laplace.posterior, weights=laplace.posterior.weights * self.kept(member))
        if not model.settings.posterior_draw:  # a posterior draw holds the totals' error already
            posterior = replace(posterior, likelihood=model.likelihood(np.where(counts.raked, cases, counts.cases)))
        steps = model.settings.max_iterations
        mode = find_mode(
            posterior,
            model.forward,
            laplace.point.tangent,
            tolerance=_REFIT_TOLERANCE,
            max_steps=steps,
            lent=laplace.factor,
        )
        return mode.point.latent, mode.converged

    def _own_cases(self, member: int, expected: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Cases on each unit's own land, once the unit effects are put back.

        A finest reporting unit takes its fitted effect, whether or not the refit saw its count.
        Land that did not report by itself takes an effect from the prior.
        """
        if self.model.settings.levels == "learned":
            expected = expected * np.exp(self._unreported_sd * self._normal("unreported", member, self.unit_keys))
            rows, holds = self._finest
            fitted = self._fitted(member, rows, holds @ expected, cases[rows])
            expected = expected * np.exp(holds.T @ np.log(fitted / (holds @ expected)))
        return np.minimum(expected, self._most_cases)

    def _fitted(self, member: int, rows: np.ndarray, expected: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Cases of the finest reporting units, given their counts and what the regression expects."""
        counts = self.model.counts[rows]
        variance = self._laplace.posterior.variance[rows]
        likelihood = PoissonLognormal(np.where(counts.has_own_error, drawn, counts.cases))
        normals = self._normal("effect", member, self.unit_keys[counts.unit])
        return np.exp(likelihood.draw_log_mean(np.log(expected), variance, normals))

    @cached_property
    def _finest(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the finest reporting units, and the land that each holds."""
        tree = self.model.tree
        counts = self.model.counts
        rows = np.flatnonzero(tree.finest(np.isin(np.arange(len(tree)), counts.unit))[counts.unit])
        return rows, self.model.observed[rows]

    @cached_property
    def _unreported_sd(self) -> np.ndarray:
        """The sd of the effect of each unit's own land, or 0 for finest reporting units.

        A remainder, or a level with no counts, takes the variance of the finest level with counts.
        """
        model = self.model
        finest = self._finest_level_sd
        level_sd = np.array([self._hyper.get(level_hyper(level), finest) for level in model.levels])
        loadings = model.squared_weights / np.maximum(model.own_people, 1e-30)[:, None] ** 2
        variance = np.where(model.tree.is_finest, level_sd, finest) ** 2
        variance += fine_scale.variance(loadings, model.settings.fine_scale_sd, self._hyper)
        variance[model.counts.unit[self._finest[0]]] = 0
        return np.sqrt(variance)

    @cached_property
    def _most_cases(self) -> np.ndarray:
        return self.model.own_people * self.model.link.ceiling * _NEAREST_TO_CEILING
