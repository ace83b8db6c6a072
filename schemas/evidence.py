"""What an estimate may rest on."""

from enum import IntEnum


class Evidence(IntEnum):
    """From the weakest to the strongest. A place and year has the strongest that applies."""

    NOTHING = 0
    NATIONAL_TOTAL_ONLY = 1
    LOCAL_DATA_OF_OTHER_YEARS = 2
    SURVEYS_NEARBY = 3
    LOCAL_COUNTS = 4


EVIDENCE = tuple(kind.name.lower().replace("_", " ") for kind in Evidence)
"""The words for each code."""
NEARBY_KM = 50.0
NEARBY_YEARS = 2
"""A survey is nearby within this distance and this many years."""
