"""Settings of severe malaria."""

from typing import Annotated

from pydantic import AfterValidator

from malariacube.schemas.base import Block, Positive, Share, rising
from malariacube.schemas.files import TableFile


class SevereSettings(Block):
    """Severe P. falciparum malaria and access to hospital."""

    curves: TableFile | None = None
    """Response curves: `prevalence, severe` (per 100,000 a year), and optionally `model` and `treatment`."""
    hospitals: TableFile | None = None
    """By unit and year, `fatality_inpatient`, and `severe_admitted` or `deaths_inpatient` per 100,000."""
    levels: Annotated[tuple[Share, ...], AfterValidator(rising)] = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75)
    """The prevalences between which people are counted."""
    odds_ratio: Positive = 2.09
    """φ: the odds that a severe case dies outside hospital, over the odds inside."""
    sensitivity: tuple[Positive, ...] = (1.31, 7.63)
    """Other values of φ, for which all is worked out again."""
    scale: Positive | None = None
    """ρ, the multiplier of modelled severe incidence. By default it is solved for, in each year and replicate."""
