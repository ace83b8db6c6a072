"""Settings of the gate, which a new release must pass to become a store's latest."""

from pydantic import Field

from malariacube.schemas.base import Block


class GateSettings(Block):
    """Limits on a new release. One that exceeds them is kept, but becomes the latest only through `promote`."""

    enabled: bool = True
    """Whether the gate applies. `--set gate.enabled=true` turns it on for a run that has no `[gate]`."""
    max_revision: float = Field(0.25, ge=0)
    """By what share a top-level unit's cases, deaths or population may change in a year that is already published."""
    max_new_year_ratio: float = Field(3.0, ge=1)
    """How many times higher or lower those totals may be in a new year than in the last published one."""
    min_change: float = Field(100.0, ge=0)
    """A total that changes by no more than this many cases, deaths or people passes both limits."""
    max_vanished_units: int = Field(0, ge=0)
    """How many units of the latest release the new one may lack. It may never lack a year or a species."""
    min_skill: float | None = Field(None, lt=1)
    """The least held-out skill, which is 1 − the model's CRPS ÷ the baseline's. It needs `[validation]`.
    By default, a run that is validated must reach 0, and so be no worse than the baseline."""
