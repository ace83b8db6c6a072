"""Fit and Replicate: the disaggregation model of one region, species and year."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.disaggregation.model import Disaggregation
from malariacube.models.disaggregation.replicates import Central, Replicator
from malariacube.models.latent import laplace
from malariacube.models.maps.counts import Counts
from malariacube.schemas.manifest import FitRecord
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import draws_file
from malariacube.store.folder import Folder, as_npz
from malariacube.store.region import Region
from malariacube.tasks.allocator import reuse_freed_memory


@dataclass(frozen=True)
class FitSpec:
    """All that defines one fit."""

    region: Checkpoint
    link: Link
    year: int
    covariates: Sequence[str]
    counts: Counts
    settings: ModelSettings

    def model(self) -> Disaggregation:
        reuse_freed_memory()
        region = open_region(self.region.folder)
        pieces = region.by_owner(self.link.species, [self.year])
        return Disaggregation(
            self.settings, self.link, self.year, self.covariates, pieces, region.mesh, region.tree,
            region.units["level"], self.counts,
        )  # fmt: skip


@lru_cache(maxsize=8)
def open_region(folder: Folder) -> Region:
    """Kept between jobs for its mesh's matrices. A checkpoint's contents never change."""
    return Region(folder)


def fit(output: Output, spec: FitSpec, sampling: tuple[int, int] | None) -> dict[str, Any]:
    """The central fit. `sampling` is the seed and the number of draws, if NUTS is to give them."""
    model, name = spec.model(), open_region(spec.region.folder).name
    found = laplace.fit(model.latent_model, model.start(), spec.settings.max_iterations)
    latent, samples, diagnostics = found.mode.point.latent, np.empty((0, 0)), dict[str, float]()
    converged = found.converged
    if sampling:
        from malariacube.models.disaggregation.reference import sample

        key = random.key(sampling[0], "nuts", spec.link.species, spec.year, name)
        samples, diagnostics = sample(model, found, int(key >> np.uint64(33)), sampling[1])
        converged = converged and diagnostics["r_hat"] < 1.05
    output.write("central.npz", as_npz(asdict(Central(found.hyper, latent, samples))))

    names = ["intercept", *model.features.names]
    sd = [found.mode.factor.solve(np.eye(1, len(latent), index)[0])[index] ** 0.5 for index in range(len(names))]
    record = FitRecord(
        region=name,
        species=spec.link.species,
        year=spec.year,
        converged=converged,
        observations=len(spec.counts),
        coefficients=dict(zip(names, zip(latent, sd, strict=False), strict=True)),
        hyperparameters={
            h.name: value for h, value in zip(model.latent_model.hypers, np.exp(found.hyper), strict=True)
        },
        diagnostics=diagnostics,
    )
    return {"fit": record.model_dump()}


def replicate(output: Output, spec: FitSpec, central: Checkpoint, seed: int, members: range) -> dict[str, Any]:
    region = open_region(spec.region.folder)
    fitted = Central(**central.folder.read_npz("central.npz"))
    draws, unconverged = Replicator(spec.model(), fitted, seed, region.name, region.units["key"]).draws(
        np.array(members)
    )
    output.write("draws.npz", draws_file(draws))
    return {"unconverged": int(unconverged)}
