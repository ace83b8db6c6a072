"""The cube's layout."""

from dataclasses import dataclass

DIMENSIONS = ("year", "lat", "lon")
STATISTICS = {
    "": "",
    "_lower": ", 2.5% quantile",
    "_upper": ", 97.5% quantile",
    "_sd": ", standard deviation",
}
QUANTILES = (0.025, 0.975)

SHARD = 256
"""The side, in pixels, of a shard. A shard holds every year and is written by one task."""
CHUNK = 128
"""The side, in pixels, of a chunk, the least that a reader fetches."""
_CHUNKS_IN_A_SERIES = 4
_YEARS_IN_A_BLOCK = 8  # one byte of each of their floats fills one of zstd's blocks of 128 KiB


def years_per_chunk(years: int) -> int:
    """However long the cube is, a pixel's whole series lies in a few chunks.

    Each of zstd's blocks has its own code, so a long cube is a tenth smaller if no block mixes two bytes of the floats.
    """
    quarter = -(-years // _CHUNKS_IN_A_SERIES)
    if quarter <= _YEARS_IN_A_BLOCK // 2:
        return quarter
    return -(-quarter // _YEARS_IN_A_BLOCK) * _YEARS_IN_A_BLOCK


@dataclass(frozen=True)
class Variable:
    """A float32 variable of the cube, with its CF attributes."""

    name: str
    long_name: str
    units: str

    def with_statistics(self) -> list["Variable"]:
        return [Variable(self.name + end, self.long_name + words, self.units) for end, words in STATISTICS.items()]


ROUTE_CODES = {"cases": 1, "surveys": 2, "joint": 3}
ROUTE = Variable("route", "what the pixel was mapped from: 1 case counts, 2 surveys, 3 both", "1")
"""In the cube of a run that maps any region from surveys."""
