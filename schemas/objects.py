"""Objects in place of files. Each stands in the settings as an `object://` address of a file held in memory.

The readers therefore treat it as they do any file, and messages turn the address back into words.
"""

import hashlib
import re
import sys
from collections.abc import Sequence
from typing import Any, Self
from weakref import WeakValueDictionary

PROTOCOL = "object"
_KINDS = {"GeoDataFrame": "geopandas", "DataFrame": "pandas", "DataArray": "xarray"}
_ADDRESS = re.compile(rf"{PROTOCOL}://[0-9a-f]{{16}}/(?P<name>[\w.-]+)\.(?P<kind>{'|'.join(_KINDS)})\.(?:parquet|tif)")
_ROWS = re.compile(r"\b(?P<word>row|feature)(?P<plural>s?) (?P<numbers>\d+(?:(?:, | and )\d+\b(?! more))*)")
_FIRST = {"row": 2, "feature": 1}  # a table's first row is its header


class HeldFile(str):
    """An address that keeps its file alive, so the memory is freed with the last settings that name it."""

    content: bytes
    labels: Sequence[Any]
    """The labels of a table's rows, or nothing where they are not unique."""

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """Workers are sent the address alone, and read a copy in the store."""
        return str, (str(self),)


held: WeakValueDictionary[str, HeldFile] = WeakValueDictionary()


def kind_of(value: Any) -> str | None:
    """Which of the accepted objects this is. A library that is not yet imported has made none."""
    kinds = (kind for kind, library in _KINDS.items() if isinstance(value, getattr(sys.modules.get(library), kind, ())))
    return next(kinds, None)


def hold(content: bytes, name: str, kind: str, index: Sequence[Any] = ()) -> HeldFile:
    """The address depends on the contents, so that the same object gives the same settings in every session."""
    digest = hashlib.sha256(content)
    digest.update(repr(list(index)).encode())
    file_name = ".".join([re.sub(r"[^\w.-]", "_", name), kind, "tif" if kind == "DataArray" else "parquet"])
    address = f"{PROTOCOL}://{digest.hexdigest()[:16]}/{file_name}"
    file = HeldFile(address)
    file.content = content
    file.labels = index
    return held.setdefault(address, file)


def is_object(path: str) -> bool:
    return _ADDRESS.fullmatch(path) is not None


def in_words(*texts: str) -> list[str]:
    """The parts of a message, with objects named as their user knows them, and rows by their labels.

    Row numbers are taken to be those of the object that the message starts with, or that they directly follow.
    """
    if not any(f"{PROTOCOL}://" in text for text in texts):
        return list(texts)
    if subject := _ADDRESS.match(texts[0]):
        texts = tuple(_ROWS.sub(lambda rows: _labelled(subject[0], rows), text) for text in texts)
    else:
        following = re.compile(f"(?P<address>{_ADDRESS.pattern}), {_ROWS.pattern}")
        texts = tuple(
            following.sub(lambda rows: f"{rows['address']}, {_labelled(rows['address'], rows)}", text) for text in texts
        )
    return [_ADDRESS.sub(r"\g<kind> `\g<name>`", text) for text in texts]


def _labelled(address: str, rows: re.Match[str]) -> str:
    index = held[address].labels if address in held else ()

    def label(number: re.Match[str]) -> str:
        position = int(number[0]) - _FIRST[rows["word"]]
        return repr(index[position]) if 0 <= position < len(index) else f"iloc[{position}]"

    return f"row{rows['plural']} " + re.sub(r"\d+", label, rows["numbers"])
