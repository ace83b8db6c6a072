"""The two flows that `serve` deploys. Their settings file comes from the server's environment, never from a form."""

import json
import os
from typing import Annotated, Any

from prefect import flow
from pydantic import Field

from malariacube.flows.start import publish_run, to_newest_year, to_published_year
from malariacube.readers.settings import parse_overrides, settings_of
from malariacube.runtime.scope import Scope
from malariacube.schemas.base import Species
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.settings import RunSettings

CONFIG = "MALARIACUBE_SERVED"
ASSIGNMENTS = "MALARIACUBE_SERVED_OVERRIDES"
_SET_BY_OPERATOR = ("store", "cluster", "gate", "sources")

# The server checks the pattern before it stores a run's parameters, so a URL's credentials never get there.
Assignment = Annotated[str, Field(json_schema_extra={"pattern": r"^(?![\s\S]*://[^\s]*[@?])[^=]+="})]


@flow(name="malariacube-yearly", persist_result=False)
def yearly() -> str:
    """Extend the run to the newest year that has data, and publish a release."""
    return publish_run(to_newest_year(_served()), Scope(), deployed=True).id


@flow(name="malariacube-rerun", persist_result=False)
def rerun(
    regions: list[str] = [],  # noqa: B006
    years: list[int] = [],  # noqa: B006
    species: list[Species] = [],  # noqa: B006
    replicates: Annotated[int, Field(ge=2, le=10_000)] | None = None,
    seed: Annotated[int, Field(ge=0)] | None = None,
    overrides: list[Assignment] = [],  # noqa: B006
) -> str:
    """Recompute what has changed, and publish a complete release.

    Args:
        regions: The regions to rerun; empty for all. If another is stale too, the run names it and stops.
        years: The years to rerun; empty for all. If another is stale too, the run names it and stops.
        species: The species to rerun; empty for all. If the other is stale too, the run says so and stops.
        replicates: How many replicate maps give the intervals. None keeps the number in the settings file.
        seed: The seed of every random number. None keeps the one in the settings file.
        overrides: Settings to change for this run alone, each as KEY=VALUE, such as model.mesh_nodes=500.
    """
    changes = parse_overrides(overrides)
    for name in changes:
        if name.split(".")[0] in _SET_BY_OPERATOR:
            raise InputError(Problem(f"override `{name}`", "cannot be set from the form", "Set it where `serve` runs"))
    changes |= {name: value for name, value in (("replicates", replicates), ("seed", seed)) if value is not None}
    settings = _served(changes)
    if not any(name.split(".")[0] == "years" for name in changes):
        settings = to_published_year(settings)
    return publish_run(settings, Scope(regions, years, species), deployed=True).id


def _served(changes: dict[str, Any] | None = None) -> RunSettings:
    """Read afresh for each run, so that an edit needs no restart."""
    return settings_of(os.environ[CONFIG], overrides=json.loads(os.environ[ASSIGNMENTS]) | (changes or {}))
