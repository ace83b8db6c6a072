"""Settings that judge the maps, and that turn their uncertainty into decisions."""

from typing import Annotated, Literal

from pydantic import Field

from malariacube.schemas.base import Block, Positive
from malariacube.schemas.surveys import Route

Scheme = Literal["index", "random", "spatial", "level", "year"]


class ValidationSettings(Block):
    """Held-out validation, whose scores go into the release and its report."""

    scheme: Scheme = "index"
    """How rows are held out."""
    folds: int = Field(5, ge=2)
    """How many folds. The `level` scheme has one, and the `year` scheme at most one for each year."""
    year: int | None = None
    """The one year that the `year` scheme hides. By default, each fold hides another."""
    route: Route | None = None
    """Hold out only `cases` or only `surveys`. By default a release scores both, and `validate` the first it has."""


class ExceedanceSettings(Block):
    """Thresholds whose probability of being exceeded is mapped and tabulated."""

    incidence: tuple[Positive, ...] = ()
    """In cases per person-year."""
    prevalence: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = ()
    """As proportions."""
