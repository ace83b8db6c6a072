"""Settings of the model of the months."""

from typing import Literal

from pydantic import Field

from malariacube.schemas.base import Block
from malariacube.schemas.files import TableFile

LONGEST_HORIZON = 12


class MonthsSettings(Block):
    """Publish the months of the case table: each one's count or estimate, the season, a forecast and alerts."""

    horizon: int = Field(LONGEST_HORIZON, ge=1, le=LONGEST_HORIZON)
    """How many months to forecast."""
    suspect: Literal["keep", "replace"] = "keep"
    """Whether a suspect count stands, or is filled as a missing one is."""
    alert_level: float = Field(0.975, ge=0.5, lt=1)
    """A month raises an alert if it passes this quantile of the forecast that was made a month before."""
    alert_cases: float = Field(10, ge=0)
    """The fewest cases in a month that can raise an alert."""
    rain: TableFile | None = None
    """A table of `unit_id, year, month, rain`. By default, the case table's `rain` column if it has one."""
    draws: int = Field(1000, ge=100, le=10_000)
    """How many draws give the intervals."""


class MonthlyFile(TableFile):
    """Cases by unit, species and month or week."""

    missing_months: Literal["model", "zero"] = "model"  # type: ignore[assignment]
    """Whether a period with no count is filled by the model, or had no cases."""


class MonthsCommandSettings(MonthsSettings):
    """The settings of the `months` command."""

    cases: MonthlyFile | None = None
    total: str | None = Field(None, min_length=1)
    """A name, such as the country's, under which the sum of all units is published too."""
    seed: int = Field(1, ge=0)
    """The seed of every random number."""
