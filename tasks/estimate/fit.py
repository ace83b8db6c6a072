"""Fit and Replicate: the jobs that all three spatial models share, and what each model must give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from malariacube.inference.laplace import Fit
from malariacube.inference.prior import names_of
from malariacube.models import random
from malariacube.models.joint.pooling import Lesson
from malariacube.models.maps.features import Features
from malariacube.models.maps.surface import Draws
from malariacube.schemas.manifest import FitRecord
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import draws_file
from malariacube.store.folder import Folder
from malariacube.store.region import Region

CENTRAL = "central.npz"
LOCAL_CURVES = "local_curves.npy"
"""Members × units of shifts of log odds, beside a batch's draws of the first year, if the fit has any."""
NOT_SAMPLED = np.empty((0, 0)), dict[str, float]()
"""The draws and the diagnostics of a fit without NUTS."""
_HIGHEST_R_HAT = 1.05


class Sampling(NamedTuple):
    """NUTS is to give this many posterior draws."""

    seed: int
    draws: int

    def seed_of(self, *fit: str | int) -> int:
        return random.library_seed(self.seed, "nuts", *fit)


@dataclass(frozen=True)
class CentralFit:
    """What the run reports of a fit. The joint model alone has more than the record."""

    fit: FitRecord
    slopes: Lesson | None = None
    """What it teaches other regions, if it has covariates."""
    needs_slopes: bool = False
    """Whether it has a country of which little but the total is known."""
    survey_offsets: Sequence[tuple[int, float, float, int]] = ()
    """As `FittedJoint.survey_offsets` gives them."""
    disagreements: Sequence[tuple[int, float, float, float]] = ()
    """As `FittedJoint.disagreements` gives them."""


@dataclass(frozen=True)
class Replicated:
    unconverged: int = 0
    """How many refits did not converge."""


class FitSpec(Protocol):
    """All that defines one fit, whatever its evidence. It is a frozen dataclass, as it is an argument of jobs."""

    @property
    def years(self) -> Sequence[int]:
        """Those for which it gives parameters."""

    @property
    def shares_work(self) -> bool:
        """Whether all batches of members are best drawn in one job."""

    def fit(self, output: Output, sampling: Sampling | None) -> CentralFit:
        """Write the central fit."""

    def replicate(self, output: Output, central: Checkpoint, seed: int, batches: Sequence[range]) -> Replicated:
        """Write each year's and batch's draws with `write_draws`."""


def fit(output: Output, spec: FitSpec, sampling: Sampling | None) -> CentralFit:
    return spec.fit(output, sampling)


def replicate(output: Output, spec: FitSpec, central: Checkpoint, seed: int, batches: Sequence[range]) -> Replicated:
    return spec.replicate(output, central, seed, batches)


def fit_record(
    fit: Fit,
    subject: tuple[str, str, int],
    observations: int,
    features: Features,
    latent: np.ndarray,
    sds: np.ndarray,
    diagnostics: dict[str, float],
) -> FitRecord:
    """`subject` is the region, species and last year. `latent` and `sds` start with the intercept and the slopes."""
    region, species, year = subject
    return FitRecord(
        region=region,
        species=species,
        year=year,
        converged=fit.converged and diagnostics.get("r_hat", 1) < _HIGHEST_R_HAT,
        observations=observations,
        coefficients={
            name: (latent[column], sds[column]) for column, name in enumerate(["intercept", *features.names])
        },
        hyperparameters=names_of(fit.model.hypers, fit.hyper),
        diagnostics=diagnostics,
    )


def batch_folder(year: int, members: range) -> str:
    return f"{year}/{members.start}"


def write_draws(output: Output, year: int, members: range, draws: Draws) -> None:
    output.write(f"{batch_folder(year, members)}/draws.npz", draws_file(draws))


@lru_cache(maxsize=8)
def open_region(folder: Folder) -> Region:
    """Kept between jobs for its mesh's matrices. A checkpoint's contents never change."""
    return Region(folder)
