"""Jobs of the transmission model: screen draws, fit a member, and project it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np

from malariacube.features.transmission.metcap.calibration import Calibration
from malariacube.features.transmission.metcap.drift import Drift, Year
from malariacube.features.transmission.metcap.equilibrium import from_incidence, from_mosquitoes, log_gap
from malariacube.features.transmission.metcap.member import Member
from malariacube.features.transmission.metcap.model import Programme
from malariacube.features.transmission.metcap.parameters import CENTRAL
from malariacube.features.transmission.metcap.study import Study
from malariacube.store.cache import cache_folder
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz

NEAR = 0.1
"""How far in logs a start may be from the incidence that it should have."""


@cache
def keep_compiled_code() -> None:
    """Let later processes reuse what JAX compiles, unless the user has a cache of their own."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _calibration(study: Study, draw: int) -> Calibration:
    assert study.cases is not None
    keep_compiled_code()
    return Calibration(study.model(draw), study.cases, study.calibration)


@dataclass(frozen=True)
class Screened:
    misfits: list[float]
    """By draw."""


@dataclass(frozen=True)
class Start:
    incidence: list[list[float]] | None
    """Species × patches that the member starts at, or None if no draw gave a member."""


def screen(output: Output, study: Study, draws: Sequence[int]) -> Screened:
    return Screened([_calibration(study, draw).screen() for draw in draws])


def refine(output: Output, study: Study, draw: int) -> None:
    _write_member(output, _calibration(study, draw).refine(study.seed, draw))


def _drift(study: Study, draw: int) -> Drift:
    assert study.cases is not None
    keep_compiled_code()
    return Drift(study.model(draw), study.cases, study.calibration)


def follow(output: Output, study: Study, draw: int) -> None:
    drift = _drift(study, draw)
    _write_member(output, drift.member(draw, drift.follow(study.seed, draw)))


def forecast(output: Output, studies: Sequence[Study], draw: int, paths: np.ndarray) -> None:
    """One draw's forecast of each study's hidden years. Each study has a longer past than the one before."""
    years: list[Year] = []
    counts = []
    misfits = []
    for study, path in zip(studies, paths, strict=True):
        drift = _drift(study, draw)
        years = drift.follow(study.seed, draw, known=years)
        member = drift.carried_on(drift.member(draw, years), path)
        counts.append(drift.forecast(member))
        misfits.append(member.misfit)
    output.write("run.npz", as_npz({"counts": np.stack(counts), "misfits": np.array(misfits)}))


def start_central(output: Output, study: Study) -> Start:
    """The central run's start where there are no past cases, and its incidence."""
    keep_compiled_code()
    if study.mosquitoes is not None:
        member, incidence = from_mosquitoes(study.model(CENTRAL), study.mosquitoes, CENTRAL)
    else:
        assert study.incidence is not None
        member, incidence = from_incidence(study.model(CENTRAL), study.incidence, CENTRAL)
    _write_member(output, member)
    return Start(incidence.tolist())


def start_alike(output: Output, study: Study, incidence: np.ndarray, draws: Sequence[int]) -> Start:
    """The first of the draws under which some number of mosquitoes gives the central run's incidence."""
    keep_compiled_code()
    for draw in draws:
        member, reached = from_incidence(study.model(draw), incidence, draw)
        if np.abs(log_gap(reached, incidence, study.world.people)).max() < NEAR:
            _write_member(output, member)
            return Start(reached.tolist())
    return Start(None)


def project(
    output: Output, study: Study, fit: Checkpoint, programmes: Sequence[Programme], path: np.ndarray | None
) -> None:
    """Every scenario under one member, with the same drift in all. Only the central run keeps its states."""
    keep_compiled_code()
    member = read_member(fit)
    if path is not None:
        member = _drift(study, member.draw).carried_on(member, path)
    metrics, states = zip(*(study.project(member, programme) for programme in programmes), strict=True)
    arrays = {"metrics": np.stack(metrics)} | ({"states": np.stack(states)} if member.draw == CENTRAL else {})
    output.write("run.npz", as_npz(arrays))


def _write_member(output: Output, member: Member) -> None:
    output.write("member.npz", as_npz(dataclasses.asdict(member)))


def read_member(fit: Checkpoint) -> Member:
    parts: dict[str, Any] = fit.folder.read_npz("member.npz")
    return Member(**{name: part if part.ndim else part.item() for name, part in parts.items()})


def read_run(projection: Checkpoint) -> dict[str, np.ndarray]:
    return projection.folder.read_npz("run.npz")
