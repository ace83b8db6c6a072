"""The jobs of the yearly model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from malariacube.inference import laplace
from malariacube.models.conversion import Link
from malariacube.models.maps.counts import Counts
from malariacube.models.yearly.model import YearlyModel
from malariacube.models.yearly.replicates import YearlyCentral, YearlyReplicator
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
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


@dataclass(frozen=True)
class YearSpec:
    """The disaggregation of one year's counts."""

    region: Checkpoint
    link: Link
    year: int
    covariates: Sequence[str]
    counts: Counts
    settings: ModelSettings
    shares_work = False

    @property
    def years(self) -> Sequence[int]:
        return [self.year]

    def model(self) -> YearlyModel:
        region = open_region(self.region.folder)
        pieces = region.by_owner(self.link.species, [self.year])
        levels = region.units["level"]
        return YearlyModel(
            self.settings, self.link, self.year, self.covariates, pieces, region.mesh, region.tree, levels, self.counts
        )

    def fit(self, output: Output, sampling: Sampling | None) -> CentralFit:
        model = self.model()
        name = open_region(self.region.folder).name
        fit = laplace.fit(model.latent_model, model.start(), self.settings.max_iterations)
        latent = fit.mode.point.latent
        samples, diagnostics = NOT_SAMPLED
        if sampling:
            from malariacube.models.yearly.reference import sample

            seed = sampling.seed_of(self.link.species, self.year, name)
            samples, diagnostics = sample(model, fit, seed, sampling.draws)
        output.write(CENTRAL, as_npz(asdict(YearlyCentral(fit.hyper, latent, samples))))

        indicators = np.eye(model.features.linear, len(latent))
        sds = np.array([fit.mode.factor.solve(row)[column] ** 0.5 for column, row in enumerate(indicators)])
        subject = name, self.link.species, self.year
        return CentralFit(fit_record(fit, subject, len(self.counts), model.features, latent, sds, diagnostics))

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> Replicated:
        region = open_region(self.region.folder)
        fitted = YearlyCentral(**central.folder.read_npz(CENTRAL))
        replicator = YearlyReplicator(self.model(), fitted, seed, region.name, region.units["key"])
        unconverged = 0
        for batch in batches:
            draws, failures = replicator.draws(np.array(batch))
            write_draws(output, self.year, batch, draws)
            unconverged += failures
        return Replicated(int(unconverged))
