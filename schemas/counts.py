"""Settings that say what counts stand for, how wrong they may be, and which of them the maps must meet."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Share
from malariacube.schemas.files import TableFile

Basis = Literal["total", "pattern"]
LogSd = Annotated[float, Field(ge=0, le=3)]

YEAR_CORRELATION = 0.85
"""WHO's revisions of its own estimates are correlated by about this much from one year to the next."""
UNIT_CORRELATION = 0.5


class CountError(Block):
    """How far counts that have no bounds may be from the truth, as standard deviations of their logarithm.

    At 0.2, the truth lies between a count divided by 1.48 and multiplied by 1.48, with 95% probability.
    A bare number stands for `shared`.
    """

    shared: LogSd = 0.0
    """The error that all the counts of a country have in common, such as a wrong allowance for unreported cases."""
    independent: LogSd = 0.0
    """The error that each unit makes by itself."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"shared": value} if isinstance(value, int | float) and not isinstance(value, bool) else value


class CountsFile(TableFile):
    """A table of finished counts."""

    basis: Basis = "total"
    """What the counts below the top level stand for, in rows with no `basis` of their own. A `total` is on the same
    footing as its parent's count. A `pattern` says only how the parent's cases are spread, as reported cases do under
    an estimated national total."""
    error: CountError = CountError()
    year_correlation: Share | None = None
    """How a unit's errors in consecutive years are correlated, for bounds and for `error`. At 1 an error lasts, and
    cancels in a change between years. By default 0.85, or 0 under the `published` preset."""
    unit_correlation: Share | None = None
    """How the errors that bounds describe are correlated between the units, and the species, of one country.
    By default 0.5, or 0 under the `published` preset. Different countries' errors are independent."""


class RakingSettings(Block):
    """Which totals the maps must meet. By default they are those of the coarsest units that have one."""

    levels: dict[str, Annotated[int, Field(ge=0)]] = {}
    """The coarsest level to rake to inside a top-level unit, by that unit's id."""
    nested: bool | None = None
    """Whether the counts inside a total add up to it, so that silent units share what the others leave.
    By default on, except under the `published` preset."""
    survey_conflict: float = Field(10, gt=1)
    """Stop if a total is this many times below or above the cases that the surveys of its place and time imply."""

    def is_nested(self, preset: str) -> bool:
        return preset != "published" if self.nested is None else self.nested
