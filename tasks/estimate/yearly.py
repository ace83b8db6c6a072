"""Fit and Replicate: the model of one region and species."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from malariacube.inference import laplace
from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.maps.counts import Counts
from malariacube.models.yearly.model import YearlyModel
from malariacube.models.yearly.replicates import YearlyCentral, YearlyReplicator
from malariacube.schemas.manifest import FitRecord
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import draws_file
from malariacube.store.folder import Folder, as_npz
from malariacube.store.region import Region


class FitSpec(Protocol):
    """All that defines one fit, whatever its evidence. It is a frozen dataclass, as it is an argument of jobs."""

    @property
    def years(self) -> Sequence[int]:
        """Those for which it gives parameters."""

    @property
    def shares_work(self) -> bool:
        """Whether all batches of members are best drawn in one job."""

    def fit(self, output: Output, sampling: tuple[int, int] | None) -> dict[str, Any]:
        """Write the central fit. `sampling` is the seed and the number of draws, if NUTS is to give them."""

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> int:
        """Write each year's and batch's draws in its `batch_folder`. Returns how many refits did not converge."""


def fit(output: Output, spec: FitSpec, sampling: tuple[int, int] | None) -> dict[str, Any]:
    return spec.fit(output, sampling)


def replicate(
    output: Output, spec: FitSpec, central: Checkpoint, seed: int, batches: Sequence[range]
) -> dict[str, Any]:
    return {"unconverged": int(spec.replicate(output, central, seed, batches))}


def batch_folder(year: int, members: range) -> str:
    return f"{year}/{members.start}"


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

    def fit(self, output: Output, sampling: tuple[int, int] | None) -> dict[str, Any]:
        model = self.model()
        name = open_region(self.region.folder).name
        found = laplace.fit(model.latent_model, model.start(), self.settings.max_iterations)
        latent = found.mode.point.latent
        samples = np.empty((0, 0))
        diagnostics = dict[str, float]()
        converged = found.converged
        if sampling:
            from malariacube.models.yearly.reference import sample

            key = random.key(sampling[0], "nuts", self.link.species, self.year, name)
            samples, diagnostics = sample(model, found, int(key >> np.uint64(33)), sampling[1])
            converged = converged and diagnostics["r_hat"] < 1.05
        output.write("central.npz", as_npz(asdict(YearlyCentral(found.hyper, latent, samples))))

        names = ["intercept", *model.features.names]
        sd = [found.mode.factor.solve(np.eye(1, len(latent), index)[0])[index] ** 0.5 for index in range(len(names))]
        record = FitRecord(
            region=name,
            species=self.link.species,
            year=self.year,
            converged=converged,
            observations=len(self.counts),
            coefficients=dict(zip(names, zip(latent, sd, strict=False), strict=True)),
            hyperparameters={
                h.name: value for h, value in zip(model.latent_model.hypers, np.exp(found.hyper), strict=True)
            },
            diagnostics=diagnostics,
        )
        return {"fit": record.model_dump()}

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> int:
        region = open_region(self.region.folder)
        fitted = YearlyCentral(**central.folder.read_npz("central.npz"))
        replicator = YearlyReplicator(self.model(), fitted, seed, region.name, region.units["key"])
        unconverged = 0
        for batch in batches:
            draws, failures = replicator.draws(np.array(batch))
            output.write(f"{batch_folder(self.year, batch)}/draws.npz", draws_file(draws))
            unconverged += failures
        return unconverged


@lru_cache(maxsize=8)
def open_region(folder: Folder) -> Region:
    """Kept between jobs for its mesh's matrices. A checkpoint's contents never change."""
    return Region(folder)
