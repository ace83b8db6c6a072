"""Settings of the summary and of the changes between years."""

from typing import Annotated

from pydantic import Field

from malariacube.schemas.base import Block, UnitId

Group = Annotated[tuple[UnitId, ...], Field(min_length=1)]
"""Ids of units, or `LEVEL:ID` for an id that several levels use. Land that lies in several of them counts once."""


class ChangeSettings(Block):
    """Which years the tables of change compare."""

    years: tuple[tuple[int, int], ...] | None = None
    """Pairs such as `[[2015, 2023]]`. By default the last year is compared with the first and with the one before."""

    def pairs(self, first: int, last: int) -> list[tuple[int, int]]:
        """The pairs for a run of these years."""
        default = [(first, last), (last - 1, last)] if first < last else []
        return list(dict.fromkeys(default if self.years is None else self.years))


class ConversionError(Block):
    """How uncertain the curves of incidence and prevalence are. Each replicate draws one error for each country."""

    pf: float = Field(0.20, ge=0, le=2)
    """The standard deviation of log P. falciparum incidence at a given prevalence. 0 takes the curve as exact."""
    pv: float = Field(0.24, ge=0, le=2)
    """The same for P. vivax."""


class GatherSettings(Block):
    """The authors' answers for the GATHER checklist. An item that needs one and has none is marked as open."""

    funding: str = ""
    """Item 2: who paid for the work."""
    data_search: str = ""
    """Item 3: how the data were found and obtained."""
    exclusions: str = ""
    """Item 4: what was left out before the run, and why."""
    sources: str = ""
    """Item 5: who collected the data, from whom, and how."""
    biases: str = ""
    """Item 6: which inputs may be biased."""
    data_access: str = ""
    """Item 8: where the inputs can be had, or who holds them."""
    code: str = ""
    """Item 14: where the software and the settings can be had."""
    interpretation: str = ""
    """Item 17: how the results compare with other and earlier estimates."""
    limitations: str = ""
    """Item 18: limits beyond those that the run records."""
