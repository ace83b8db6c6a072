"""Maps that are others times a factor. Their intervals and sums follow from the others', so they are never built."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Multiple:
    """Members × pieces of `source`, times a factor that is the same in every member and is not negative."""

    source: np.ndarray
    factor: np.ndarray | np.float32
    """Of all pieces, or of each."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.source * self.factor, dtype)


Members = np.ndarray | Multiple
"""Float32 members × pieces, which `np.asarray` gives in full."""


def as_multiple(members: Members) -> Multiple:
    return members if isinstance(members, Multiple) else Multiple(members, np.float32(1))
