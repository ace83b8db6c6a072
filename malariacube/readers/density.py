"""Tell a raster of people per km² from one of people per cell."""

import re
from pathlib import Path


def is_named_density(path: str) -> bool:
    """GPW's files say "density", and WorldPop's "pd"."""
    return bool(re.search(r"dens|(?<![a-z])pd(?![a-z])|per.?(sq.?)?km", Path(path).name, re.IGNORECASE))
