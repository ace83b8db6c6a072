"""The jobs of the joint model: fit, pool and replicate."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from malariacube.inference import scoring
from malariacube.inference.laplace import Fit
from malariacube.models.conversion import Link
from malariacube.models.disaggregation.priors import KNOTS, slope_priors
from malariacube.models.joint.centre import centre
from malariacube.models.joint.evidence import JointEvidence, Prevalences
from malariacube.models.joint.fitted import FittedJoint, JointCentral
from malariacube.models.joint.land import JointLand
from malariacube.models.joint.model import DENSITY_SLOPE, JointModel
from malariacube.models.joint.replicates import JointReplicator
from malariacube.models.joint.sample import LandSample
from malariacube.models.joint.terms import JointTerms
from malariacube.models.joint.unobserved import Leftovers, poorly_seen
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.pieces import DENSITY
from malariacube.models.prevalence.curves import Curves
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npy, as_npz
from malariacube.tasks.estimate.fit import (
    CENTRAL,
    LOCAL_CURVES,
    NOT_SAMPLED,
    CentralFit,
    Replicated,
    Sampling,
    batch_folder,
    fit_record,
    open_region,
    write_draws,
)

_LAND = "land.npz"
"""The fit's `LandSample`, and the positions of the pieces `at_risk` that it was drawn from."""


@dataclass(frozen=True)
class JointSpec:
    """The one fit of all of a region's evidence of a species."""

    region: Checkpoint
    link: Link
    years: Sequence[int]
    covariates: Sequence[str]
    counts: Mapping[int, Counts]
    prevalences: Prevalences
    relapse: tuple[np.ndarray, float]
    settings: ModelSettings
    leftovers: Mapping[int, Leftovers]
    curves: Curves | None
    shares_work = True

    def model(self, slopes: np.ndarray | None = None, central: Checkpoint | None = None) -> JointModel:
        """`slopes` replaces the priors that the settings give. The land is taken from a `central` fit, if given."""
        region = open_region(self.region.folder)
        settings = self.settings
        names = [*self.covariates, *[DENSITY] * settings.population_density]
        stored = dict(central.folder.read_npz(_LAND)) if central else {}
        at_risk = stored.pop("at_risk") if stored else region.pieces().at_risk_by_owner(self.link.species, self.years)
        bends = KNOTS if settings.curvature else ()
        sample = LandSample(**stored) if stored else None
        nodes = len(region.mesh.nodes)
        pieces = region.pieces_at(at_risk)
        land = JointLand(pieces, at_risk, region.tree, nodes, self.link, self.years, names, bends, sample)
        evidence = JointEvidence(self.years, region.tree, region.units["level"], self.counts, self.prevalences)
        if slopes is None:
            slopes = slope_priors(settings, self.link, names, DENSITY_SLOPE)
        return JointModel(JointTerms(settings, evidence, land, region.mesh, slopes), self.relapse, self.curves)

    def fit(self, output: Output, sampling: Sampling | None) -> CentralFit:
        model = self.model()
        fit = model.fit(self.settings.max_iterations)
        return self.finish(output, model, fit, sampling)

    def finish(self, output: Output, model: JointModel, fit: Fit, sampling: Sampling | None) -> CentralFit:
        """Write the central fit, and return what the run reports and pools."""
        name = open_region(self.region.folder).name
        latent = fit.mode.point.latent
        holding = fit.model.forward.holding  # type: ignore[attr-defined]
        samples, diagnostics = NOT_SAMPLED
        if sampling:
            from malariacube.models.joint.reference import sample

            samples, diagnostics = sample(
                model, holding, fit, sampling.seed_of(self.link.species, name), sampling.draws
            )
        central = JointCentral(
            fit.hyper, latent, latent, holding.constraints.latent, holding.forces, model.terms.slope_priors, samples
        )
        fitted = FittedJoint(model, central, fit)
        output.write(CENTRAL, as_npz(asdict(central) | {"centre": centre(fitted, fit.mode)}))

        output.write(_LAND, as_npz(vars(model.land.sample) | {"at_risk": model.land.at_risk.astype(np.uint32)}))

        features = model.land.features
        sds = fitted.covariance_of(np.arange(features.linear)).diagonal() ** 0.5
        observations = sum(map(len, self.counts.values())) + len(self.prevalences)
        subject = name, self.link.species, self.years[-1]
        return CentralFit(
            fit_record(fit, subject, observations, features, latent, sds, diagnostics),
            slopes=fitted.lesson() if len(features.names) else None,
            needs_slopes=bool((poorly_seen(model.terms) & model.land.own_people.any(axis=0)).any()),
            survey_offsets=fitted.survey_offsets(),
            disagreements=fitted.disagreements(),
        )

    def fitted(self, central: Checkpoint) -> FittedJoint:
        stored = JointCentral(**central.folder.read_npz(CENTRAL))
        return FittedJoint(self.model(stored.slope_priors, central), stored)

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> Replicated:
        region = open_region(self.region.folder)
        fitted = self.fitted(central)
        replicator = JointReplicator(fitted, seed, region.name, region.units["key"], self.leftovers)
        for batch in batches:
            for year, draws in replicator.draws(np.array(batch)):
                write_draws(output, year, batch, draws)
            if len(fitted.model.terms.local_curve_units):
                shifts = replicator.local_curves(np.array(batch))
                output.write(f"{batch_folder(self.years[0], batch)}/{LOCAL_CURVES}", as_npy(shifts))
        return Replicated()


def pool(
    output: Output, spec: JointSpec, central: Checkpoint, slopes: np.ndarray, sampling: Sampling | None
) -> CentralFit:
    """The fit again, at its own hyperparameters, under the priors that other regions give its slopes."""
    stored = JointCentral(**central.folder.read_npz(CENTRAL))
    model = spec.model(slopes, central)
    start = stored.latent.copy()
    if not len(model.noise.known):
        start[1 : 1 + len(slopes)] = slopes[:, 0]
    fit = scoring.fit_given(
        model.model_near, stored.hyper, start, stored.constraint_scores, spec.settings.max_iterations
    )
    return spec.finish(output, model, fit, sampling)
