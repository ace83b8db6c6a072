"""Settings of the age bins."""

from typing import Annotated

from pydantic import AfterValidator

from malariacube.schemas.base import Block, Positive
from malariacube.schemas.files import TableFile

AGE_BINS = {"under5": "under 5", "5to14": "aged 5–14", "15plus": "aged 15 and over"}


def _whole(shares: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(shares) - 1) > 0.011:
        raise ValueError(f"the shares add up to {sum(shares):g}, not 1")
    return shares


AgeShares = Annotated[tuple[Positive, Positive, Positive], AfterValidator(_whole)]


class AgeSettings(Block):
    """Incidence, prevalence and deaths for ages under 5, 5–14, and 15 and over."""

    shares: AgeShares = (0.16, 0.27, 0.57)
    """The bins' shares of the people, wherever `table` gives none. The default is an assumed young population."""
    table: TableFile | None = None
    """Shares, or counts, of people by unit: `unit_id, under5, 5to14, 15plus`, and optionally `year`."""
    risks: TableFile | None = None
    """Relative incidence by age: `prevalence, under5, 5to14, 15plus`. The default is approximate."""
