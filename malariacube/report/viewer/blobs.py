"""Arrays inside the page. The browser unpacks each only when it is first shown."""

import base64
import zlib

import numpy as np


class Blobs:
    def __init__(self, characters: int) -> None:
        self.texts: list[str] = []
        self._left = characters

    @property
    def room(self) -> int:
        """The bytes that still fit, even if they do not compress at all."""
        return max(int(self._left * 0.745), 0)

    def add(self, array: np.ndarray) -> int:
        """Return its number."""
        return self.keep(encoded(array))

    def keep(self, text: str) -> int:
        """The same for an array that is `encoded` already."""
        self.texts.append(text)
        self._left -= len(text) + 220  # with its tag and its entry in the index
        return len(self.texts) - 1


def encoded(array: np.ndarray) -> str:
    """All the first bytes of the items come before all the second, which compresses better."""
    planes = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()
