"""The manifest: what a release holds, and how it was made."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

FORMAT_VERSION = 3
FLOW = "flow"


class FileRecord(BaseModel):
    sha256: str
    size: int


class StageRecord(BaseModel):
    """What a stage's jobs cost in this run."""

    computed: int = 0
    reused: int = 0
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    """From handing out its first job to the end of its last. Stages overlap."""
    bytes_read: int = 0
    bytes_written: int = 0
    peak_memory_bytes: int = 0
    job_seconds: list[float] = []


class StepRecord(BaseModel):
    """A job, or a stretch of the flow's own work, whose stage is `flow`."""

    stage: str
    seconds: float = 0.0
    """On a worker."""
    flow_seconds: float = 0.0
    """In the flow's process. For a job, that is to prepare it and hand it out."""
    priority: float = 0.0
    after: list[int] = []
    """The positions of the steps that it had to wait for."""


class FitRecord(BaseModel):
    """One central fit."""

    region: str
    species: str
    year: int
    converged: bool
    observations: int
    coefficients: dict[str, tuple[float, float]]
    """The mode and posterior standard deviation of each, per standard deviation of its covariate."""
    hyperparameters: dict[str, float]
    diagnostics: dict[str, float] = {}


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    release: str
    name: str
    created: datetime
    seed: int
    settings: dict[str, Any]
    versions: dict[str, str]
    inputs: dict[str, str]
    """The SHA-256 of each input file."""
    cpu_seconds: dict[str, float]
    """By stage, for this run alone: a reused checkpoint costs only its check."""
    stages: dict[str, StageRecord]
    steps: list[StepRecord] = []
    """The run's graph."""
    fits: list[FitRecord]
    counts: dict[str, float]
    """Tallies of all that was filled, widened, capped or left outside the units."""
    warnings: list[str]
    assumptions: list[str]
    checksums: dict[str, FileRecord] = {}
    """Every file of the release but this one. A missing shard would otherwise read as no data."""
