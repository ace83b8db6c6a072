"""People who are taken to be the same in many years turn growth into a rise in incidence."""

from collections import Counter
from collections.abc import Collection, Iterable

from malariacube.models.preparation.population import bracket

LONG_WITHOUT_GROWTH = 5
"""Years, from the first to the last of which 2.5% a year comes to 10%."""
NO_GROWTH = "so the population does not grow, and growth shows as a rise in incidence"


def longest_without_growth(known_years: Collection[int], years: Iterable[int]) -> int:
    """How many of the years take their people from one and the same known year."""
    ends = (bracket(known_years, year) for year in years)
    return max(Counter(before for before, after in ends if before == after).values(), default=0)
