"""Limits of size, each far above a world run's needs. Larger input is refused before it is loaded."""

from malariacube.schemas.errors import InputError, Problem

TABLE_BYTES = 256 * 2**20
"""Of a table or a settings file, unpacked."""
TABLE_CELLS = 30_000_000
SETTINGS_DEPTH = 32
"""Levels of lists and blocks within one another in a settings file."""
UNPACKED_BYTES = 4 * 2**30
"""Of a file of boundaries, and of an archive of boundaries or of a raster when it is unpacked."""
FEATURES = 1_000_000
ARCHIVE_MEMBERS = 10_000
ARCHIVE_RATIO = 200
"""How many times its size an archive may unpack to, once that passes `TABLE_BYTES`."""
RASTER_CELLS = 20_000_000_000
"""Of one band, within the units' extent. The world at 500 m has 3.7 billion."""
RASTER_CELLS_PER_PIXEL = 16_000_000
"""A 10 m raster has 215,000 cells in a pixel of 2.5′."""
RASTER_CHUNK_BYTES = 2**30
"""Of one strip, tile or chunk, unpacked: the least that can be read at once."""
GRID_PIXELS = 250_000_000
"""The world at 2.5′ has 37 million."""


def refuse_above(limit: int, size: float, what: str, where: str, remedy: str) -> None:
    """`what` is the unit of both numbers, such as `cells`."""
    if size > limit:
        raise InputError(Problem(where, f"is too large: it passes the limit of {limit:,} {what}", remedy))
