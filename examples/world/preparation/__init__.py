"""Where the public data lie, and how their names are compared."""

import os
import re
import unicodedata
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("MALARIACUBE_DATA", EXAMPLES.parents[1] / "shared/data"))
WORLD = DATA / "world"
LOCAL = DATA / "local"
CONTEXT = DATA / "context"


def letters(name: str) -> str:
    """A name without its case, accents, spaces, punctuation and footnote digits."""
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name).lower())
