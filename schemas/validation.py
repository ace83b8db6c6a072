"""Settings that judge the maps, and that turn their uncertainty into decisions."""

from typing import Annotated, Literal

from pydantic import Field

from malariacube.schemas.base import Block, Positive

Scheme = Literal["index", "random", "spatial", "level", "year", "forecast", "gaps", "survey", "country"]


class ValidationSettings(Block):
    """Held-out validation, whose scores go into the release and its report."""

    scheme: Scheme = "index"
    """How rows are held out. `survey` hides all of a country's surveys of one year together, and `country` those of
    all its years."""
    folds: int = Field(5, ge=2)
    """How many folds. The `level` and `forecast` schemes have one, and the `year` scheme at most one for each year."""
    year: int | None = None
    """The one year that the `year` scheme hides. By default, each fold hides another."""
    horizon: int = Field(2, ge=1)
    """How many of the last years with data the `forecast` scheme hides. The first year always stays."""
    route: Literal["cases", "surveys", "prevalence"] | None = None
    """Hold out only `cases`, only `surveys` or only the areas of `prevalence`. By default a release scores all that it
    has, and `validate` the first."""


class ExceedanceSettings(Block):
    """Thresholds whose probability of being exceeded is mapped and tabulated."""

    incidence: tuple[Positive, ...] = ()
    """In cases per person-year."""
    prevalence: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = ()
    """As proportions."""
