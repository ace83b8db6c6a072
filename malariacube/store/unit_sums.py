"""A shard's sums over one region's units: an index, and then a record for each year, which can be fetched alone."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from malariacube.store.folder import Folder

_LENGTH = 8  # bytes, which give the index's
_FIRST_READ = 1 << 18  # bytes: all of a small file, and the index of a large one


@dataclass(frozen=True)
class UnitSums:
    units: np.ndarray
    """The region's units that the rows stand for."""
    values: np.ndarray
    """Years × those units × members."""


def sums_file(units: np.ndarray, people: Mapping[str, np.ndarray], rates: Mapping[str, np.ndarray]) -> bytes:
    """From years × `units` × 1 of people, and years × `units` × members of rate × people.

    The rates of units that have no malaria are left out.
    """
    has_rates = np.any([sums.any(axis=(0, 2)) for sums in rates.values()], axis=0)
    arrays = {name: np.asarray(sums, "<f8") for name, sums in people.items()}
    arrays |= {name: sums[:, has_rates].astype("<f4") for name, sums in rates.items()}
    fields = [(name, sums.dtype.str, sums.shape[1:]) for name, sums in arrays.items()]
    records = np.empty(len(next(iter(arrays.values()))), fields)
    for name, sums in arrays.items():
        records[name] = sums
    index = {"fields": fields, "rates": list(rates), "units": units.tolist(), "with_rates": units[has_rates].tolist()}
    text = json.dumps(index).encode()
    text += b" " * (-len(text) % 8)  # which aligns the numbers
    return len(text).to_bytes(_LENGTH, "little") + text + records.tobytes()


def read_sums(folder: Folder, name: str, years: range) -> dict[str, UnitSums]:
    """`years` are consecutive positions among the run's."""
    head = folder.read(name, 0, _FIRST_READ)

    def stretch(start: int, end: int) -> bytes:
        return head[start:end] if end <= len(head) else folder.read(name, start, end)

    first_record = _LENGTH + int.from_bytes(head[:_LENGTH], "little")
    index = json.loads(stretch(_LENGTH, first_record))
    record = np.dtype([(field, kind, tuple(shape)) for field, kind, shape in index["fields"]])
    content = stretch(first_record + years.start * record.itemsize, first_record + years.stop * record.itemsize)
    records = np.frombuffer(content, record, len(years))
    units, with_rates = (np.array(index[listed], int) for listed in ("units", "with_rates"))
    return {
        field: UnitSums(with_rates if field in index["rates"] else units, records[field])
        for field, _, _ in index["fields"]
    }
