"""The jobs of a region that is mapped from surveys: place, fit, replicate, predict, and P. vivax from P. falciparum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from malariacube.inference import laplace
from malariacube.inference.solver import find_mode
from malariacube.models import random
from malariacube.models.cartographic.areas import SampledAreas
from malariacube.models.cartographic.central import PieceSample
from malariacube.models.cartographic.model import CartographicModel
from malariacube.models.cartographic.posterior import FittedCartographic
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.maps.ensemble import Raking
from malariacube.models.surveys.sites import Sites, nearest_pieces
from malariacube.models.totals.targets import Totals
from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import ensemble_files, read_ensemble
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.fit import (
    CENTRAL,
    NOT_SAMPLED,
    CentralFit,
    Replicated,
    Sampling,
    fit_record,
    open_region,
    write_draws,
)
from malariacube.tasks.estimate.predict import cases_on_own_land

_SEARCHED_AT_ONCE = 2_000_000  # pieces, whose search tree takes about 300 MB


def place(
    output: Output, region: Checkpoint, species: str, years: Sequence[int], lon: np.ndarray, lat: np.ndarray
) -> None:
    """Each survey's nearest piece with people at risk, its distance, and its pixel."""
    stored = open_region(region.folder)
    pieces = stored.pieces()
    at_risk = pieces.ever_at_risk(species, years)
    piece = np.zeros(len(lon), int)
    distance = np.full(len(lon), np.inf)
    for start in range(0, len(at_risk), _SEARCHED_AT_ONCE):
        searched = at_risk[start : start + _SEARCHED_AT_ONCE]
        nearest, km = nearest_pieces(pieces[searched], stored.grid, lon, lat)
        piece = np.where(km < distance, searched[nearest], piece)
        distance = np.minimum(km, distance)
    pixel = pieces.row[piece].astype(np.int64) << 32 | pieces.column[piece]
    output.write("places.npz", as_npz({"piece": piece, "km": distance, "pixel": pixel}))


@dataclass(frozen=True)
class SurveySpec:
    """All that defines one fit."""

    region: Checkpoint
    years: Sequence[int]
    covariates: Sequence[str]
    curvature: bool
    knots: np.ndarray
    sites: Sites
    max_iterations: int
    areas: Prevalences | None = None
    effects: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    averaged: bool = True
    """Whether the central map has the mean cases, and not those that the printed curve gives at its prevalence."""
    shares_work = True

    def model(self) -> CartographicModel:
        region = open_region(self.region.folder)
        pieces = region.pieces()
        areas = SampledAreas.of(self.areas, pieces, region.tree, self.years) if self.areas else None
        return CartographicModel(
            pieces,
            region.mesh,
            self.years,
            self.covariates,
            self.curvature,
            self.knots,
            self.sites,
            areas,
            self.effects,
        )

    def fitted(self, central: Checkpoint) -> FittedCartographic:
        stored = central.folder.read_npz(CENTRAL)
        return FittedCartographic(self.model().given(stored["hyper"]), stored["hyper"], stored["mode"])

    def fit(self, output: Output, sampling: Sampling | None) -> CentralFit:
        """One fit serves every year."""
        model = self.model()
        name = open_region(self.region.folder).name
        fit = laplace.fit(model.latent_model, model.latent_model.mean, self.max_iterations)
        if model.areas:
            model = model.given(fit.hyper)
            forward = model.latent_model.forward
            start = forward(fit.mode.point.latent)
            mode = find_mode(fit.posterior, forward, start, tolerance=1e-6, max_steps=self.max_iterations)
            fit = replace(fit, mode=mode, converged=fit.converged and mode.converged, model=model.latent_model)
        fitted = FittedCartographic(model, fit.hyper, fit.mode.point.latent)
        samples, diagnostics = NOT_SAMPLED
        if sampling:
            from malariacube.models.cartographic.reference import sample

            samples, diagnostics = sample(fitted, sampling.seed_of("surveys", name), sampling.draws)
        output.write(CENTRAL, as_npz({"hyper": fitted.hyper, "mode": fitted.mode, "samples": samples}))

        sds = fitted.covariance.lower.diagonal() ** 0.5
        subject = name, "pf", self.years[-1]
        return CentralFit(
            fit_record(fit, subject, len(fit.model.weights), model.features, fitted.mean, sds, diagnostics)
        )

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> Replicated:
        """Every year's and batch's draws. They share one factorisation, which is most of the work."""
        region = open_region(self.region.folder)
        fitted = self.fitted(central)
        samples = central.folder.read_npz(CENTRAL)["samples"]
        piece_sample = PieceSample.of(fitted.model, len(region.tree))
        for batch in batches:
            members = np.array(batch)
            if len(samples):
                latents = samples[members - 1]
            else:
                latents = fitted.latents(random.key(seed, "posterior", "surveys", region.name), members)
            for year in self.years:
                draws = fitted.draws(year, members, latents, piece_sample, self.averaged)
                write_draws(output, year, batch, draws)
        return Replicated()


def predict(output: Output, spec: SurveySpec, central: Checkpoint, sites: Sites) -> None:
    mean, variance = spec.fitted(central).predict(sites)
    output.write("logits.npz", as_npz({"mean": mean, "variance": variance}))


def derive_vivax(
    output: Output,
    region: Checkpoint,
    falciparum: Checkpoint,
    ratios: np.ndarray,
    totals: Mapping[int, Totals],
    relapse: tuple[np.ndarray, float],
) -> None:
    """Scale the finished P. falciparum maps by units × years of ratios, and again to meet any P. vivax totals."""
    stored = open_region(region.folder)
    source = read_ensemble(falciparum.folder)
    members = np.arange(source.size)
    scalings = {}
    for ratio, (year, total) in zip(ratios.T, totals.items(), strict=True):
        pairs, group = np.unique(np.column_stack([total.groups(stored.tree), ratio]), axis=0, return_inverse=True)
        factors = np.tile(pairs[:, 1], (1, len(members), 1)).astype(np.float32)
        scalings[year] = Raking(group.astype(np.int32), total.masked, factors)
    ensemble = replace(source, vivax=scalings, relapse_slopes=relapse[0], relapse_intercept=relapse[1])
    for year, total in ((year, total) for year, total in totals.items() if len(total)):
        head = total.groups(stored.tree)
        scaling = scalings[year]
        cases = np.zeros((len(total) + 1, len(members)))
        [land_cases] = cases_on_own_land(ensemble, stored.by_owner("pv", [year]), [year], len(stored.tree))
        np.add.at(cases, head, land_cases)
        cases = cases[:-1].T
        targets = total.targets(source.seed, "pv", year, members, stored.units["key"])
        if ((cases[0] == 0) & (targets[0] > 0)).any():
            raise RunError(f"Region {stored.name} has P. vivax cases in {year} where its map has no P. falciparum.")
        gain = np.divide(targets, cases, out=np.zeros_like(cases), where=cases > 0)
        of_group = head[np.unique(scaling.group, return_index=True)[1]]
        scaling.factors[0] *= np.where(of_group >= 0, gain[:, of_group], 1)
    for name, content in ensemble_files(ensemble):
        output.write(name, content)
