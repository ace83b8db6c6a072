"""People who are taken to be the same in many years turn growth into a rise in incidence."""

from collections import Counter
from collections.abc import Collection, Iterable

from malariacube.models.preparation.population import bracket
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings

LONG_WITHOUT_GROWTH = 5
"""Years, from the first to the last of which 2.5% a year comes to 10%."""
NO_GROWTH = "so the population does not grow, and growth shows as a rise in incidence"


def longest_without_growth(known_years: Collection[int], years: Iterable[int]) -> int:
    """How many of the years take their people from one and the same known year."""
    ends = (bracket(known_years, year) for year in years)
    return max(Counter(before for before, after in ends if before == after).values(), default=0)


def review_growth(settings: RunSettings, known_years: Collection[int], findings: Findings) -> None:
    """Of the population's rasters. Without counts, incidence does not come from the number of people."""
    frozen = longest_without_growth(known_years, settings.all_years)
    if (settings.cases or settings.reports) and not settings.population.totals and frozen >= LONG_WITHOUT_GROWTH:
        remedy = "Give rasters of several years, with {year} in the path, or `population.totals`"
        findings.doubt(f"{settings.population.path}: one raster serves for {frozen} years, {NO_GROWTH}. {remedy}.")
