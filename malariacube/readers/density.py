"""Tell a raster of people per km² from one of people per cell."""

import re
from pathlib import Path

from malariacube.readers.vocabulary import says


def is_named_density(path: str) -> bool:
    """GPW's files say "density", and WorldPop's "pd"."""
    return says(re.sub(r"\d+", " ", Path(path).name), "density")
