"""The jobs of the model over all years: fit, pool, replicate and predict."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from malariacube.inference import scoring
from malariacube.inference.laplace import Fit
from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.disaggregation.priors import KNOTS, slope_priors
from malariacube.models.joint.centre import centre
from malariacube.models.joint.evidence import JointEvidence, Prevalences
from malariacube.models.joint.fitted import FittedJoint, JointCentral
from malariacube.models.joint.land import JointLand
from malariacube.models.joint.model import DENSITY_SLOPE, JointModel
from malariacube.models.joint.replicates import JointReplicator
from malariacube.models.joint.terms import JointTerms
from malariacube.models.joint.unobserved import Leftovers, poorly_seen
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.pieces import DENSITY
from malariacube.schemas.manifest import FitRecord
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import draws_file
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.yearly import batch_folder, open_region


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
    shares_work = True

    def model(self, slopes: np.ndarray | None = None) -> JointModel:
        """`slopes` replaces the priors that the settings give."""
        region = open_region(self.region.folder)
        settings = self.settings
        names = [*self.covariates, *[DENSITY] * settings.population_density]
        pieces = region.by_owner(self.link.species, list(self.years))
        bends = KNOTS if settings.curvature else ()
        land = JointLand(pieces, region.tree, len(region.mesh.nodes), self.link, self.years, names, bends)
        evidence = JointEvidence(self.years, region.tree, region.units["level"], self.counts, self.prevalences)
        if slopes is None:
            slopes = slope_priors(settings, self.link, names, DENSITY_SLOPE)
        surveyed = pieces if self.prevalences.is_area.all() else region.pieces()
        return JointModel(JointTerms(settings, evidence, land, region.mesh, slopes), surveyed, self.relapse)

    def fit(self, output: Output, sampling: tuple[int, int] | None) -> dict[str, Any]:
        model = self.model()
        found = model.fit(self.settings.max_iterations)
        return self.finish(output, model, found, sampling)

    def finish(self, output: Output, model: JointModel, found: Fit, sampling: tuple[int, int] | None) -> dict[str, Any]:
        """Write the central fit, and return what the run reports and pools."""
        name = open_region(self.region.folder).name
        latent = found.mode.point.latent
        converged = found.converged
        samples = np.empty((0, 0))
        diagnostics = dict[str, float]()
        holding = found.model.forward.holding  # type: ignore[attr-defined]
        if sampling:
            from malariacube.models.joint.reference import sample

            key = random.key(sampling[0], "nuts", self.link.species, name)
            samples, diagnostics = sample(model, holding, found, int(key >> np.uint64(33)), sampling[1])
            converged = converged and diagnostics["r_hat"] < 1.05
        fitted = FittedJoint(
            model,
            JointCentral(
                found.hyper,
                latent,
                latent,
                holding.constraints.latent,
                holding.forces,
                model.terms.slope_priors,
                samples,
            ),
        )
        output.write("central.npz", as_npz(asdict(fitted.central) | {"centre": centre(fitted, found.mode)}))

        features = model.land.features
        sds = fitted.covariance_of(np.arange(features.linear)).diagonal() ** 0.5
        record = FitRecord(
            region=name,
            species=self.link.species,
            year=self.years[-1],
            converged=converged,
            observations=sum(map(len, self.counts.values())) + len(self.prevalences),
            coefficients=dict(zip(["intercept", *features.names], zip(latent, sds, strict=False), strict=True)),
            hyperparameters=fitted.hyper,
            diagnostics=diagnostics,
        )
        return {
            "fit": record.model_dump(),
            "slopes": fitted.lesson().as_json(),
            "needs_slopes": bool((poorly_seen(model.terms) & model.land.own_people.any(axis=0)).any()),
            "survey_offsets": fitted.survey_offsets(),
        }

    def fitted(self, central: Checkpoint) -> FittedJoint:
        stored = JointCentral(**central.folder.read_npz("central.npz"))
        return FittedJoint(self.model(stored.slope_priors), stored)

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> int:
        region = open_region(self.region.folder)
        fitted = self.fitted(central)
        replicator = JointReplicator(fitted, seed, region.name, region.units["key"], self.leftovers)
        for batch in batches:
            for year, draws in replicator.draws(np.array(batch)):
                output.write(f"{batch_folder(year, batch)}/draws.npz", draws_file(draws))
        return 0


def pool(
    output: Output, spec: JointSpec, central: Checkpoint, slopes: np.ndarray, sampling: tuple[int, int] | None
) -> dict[str, Any]:
    """The fit again, at its own hyperparameters, under the priors that other regions give its slopes."""
    stored = JointCentral(**central.folder.read_npz("central.npz"))
    model = spec.model(slopes)
    start = stored.latent.copy()
    if not len(model.noise.known):
        start[1 : 1 + len(slopes)] = slopes[:, 0]
    found = scoring.fit_given(model.model_near, stored.hyper, start, stored.held_forces, spec.settings.max_iterations)
    return spec.finish(output, model, found, sampling)


def predict(output: Output, spec: JointSpec, central: Checkpoint, surveys: Prevalences) -> None:
    mean, variance = spec.fitted(central).predict(surveys, open_region(spec.region.folder).pieces())
    output.write("logits.npz", as_npz({"mean": mean, "variance": variance}))
