"""The features that a run may have, and the reading of all its inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from malariacube.features.ages.feature import Ages
from malariacube.features.base import Feature, Reading
from malariacube.features.classes.endemicity import EndemicityCounts
from malariacube.features.classes.feature import ClassEstimates
from malariacube.features.credits.feature import Credits
from malariacube.features.deaths.feature import MalariaDeaths
from malariacube.features.facilities.feature import Facilities
from malariacube.features.months.feature import Months
from malariacube.features.severe.feature import SevereMalaria
from malariacube.features.strata.feature import Strata
from malariacube.features.surveillance.feature import Surveillance
from malariacube.readers.inputs import Inputs, read_core, read_land
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.settings import RunSettings
from malariacube.sources.fetching import fetch_as_a_stage

FEATURES: Sequence[type[Feature]] = (
    Months,
    Surveillance,
    Ages,
    EndemicityCounts,
    MalariaDeaths,
    SevereMalaria,
    ClassEstimates,
    Strata,
    Facilities,
    Credits,
)
"""Each step of the flow calls them in this order."""

STORED_KINDS = {name: kind for feature in FEATURES for name, kind in feature.stored_kinds.items()}


@dataclass(frozen=True)
class RunInputs(Inputs):
    features: Sequence[Feature]
    """Those that the settings ask for, with their files read."""


def read_inputs(
    settings: RunSettings, findings: Findings, progress: Callable[[str, int, int], None] | None = None
) -> RunInputs:
    """The inputs, as far as they are sound. Problems go to `findings`; if nothing can go on, they are raised."""
    fetched = fetch_as_a_stage(settings, progress)
    settings = fetched.settings
    for warning in fetched.warnings:
        findings.warn(warning)
    units, grid = read_land(settings, findings)
    core = read_core(settings, units, grid, findings)
    reading = Reading(settings, units, grid, findings, sources=fetched.records)
    for kind in FEATURES:
        if kind.is_in(settings):
            reading.features.append(kind(reading))
    if core is None:
        raise InputError(*findings.problems)
    added: dict[str, Any] = {
        "checksums": core.checksums | reading.checksums,
        "other_cases": [table for feature in reading.features for table in feature.known_cases()],
        "features": reading.features,
    }
    return RunInputs(**vars(core) | added)
