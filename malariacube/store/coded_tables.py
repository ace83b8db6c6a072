"""Tables of millions of rows, in parts whose labels stay codes until the whole is written as Parquet or CSV.

Every column is a category or a float. The floats are neither negative nor missing.
"""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from malariacube.inference.kernels import kernel, reads, scalar, writes
from malariacube.store.tables import inert

DIGITS = 7
"""The significant digits of a number in the CSV file."""
_LONGEST_NUMBER = 16  # bytes, with its comma
_ROWS_AT_ONCE = 16_384
_ROWS_IN_A_GROUP = 1 << 20
_PLAIN_TEXT = re.compile(r"([^\W\d_]([\w .()/-]*[\w.)])?)?")
_NOT_TEXT = {"na", "n/a", "nan", "null", "none", "inf", "infinity", "true", "false", "t", "f"}
"""What some readers take for a value, unless it is in quotes."""
_LEAST_POWER = -170
_POWERS = np.array([float(f"1e{power}") for power in range(_LEAST_POWER, -_LEAST_POWER)])
_ZERO, _POINT, _COMMA, _NEWLINE, _E, _MINUS, _PLUS = b"0.,\ne-+"


def as_coded(table: pd.DataFrame) -> bytes:
    """A part, as an Arrow stream."""
    batch = pa.record_batch({name: _column(values) for name, values in table.items()})
    buffer = io.BytesIO()
    with pa.ipc.new_stream(buffer, batch.schema) as writer:
        writer.write_batch(batch)
    return buffer.getvalue()


def _column(values: pd.Series) -> pa.Array:
    """Labels that no row has are dropped, or those who read the Parquet file as categories would find them."""
    if values.dtype != "category":
        return pa.array(values.to_numpy())
    codes = values.cat.codes.to_numpy()
    is_used = np.zeros(len(values.cat.categories), bool)
    is_used[codes] = True
    if not is_used.all():
        codes = (np.cumsum(is_used) - 1).astype(codes.dtype)[codes]
    kind = pa.int64() if pd.api.types.is_integer_dtype(values.cat.categories) else pa.string()
    return pa.DictionaryArray.from_arrays(codes, pa.array(values.cat.categories[is_used].tolist(), kind))


def _batch(part: bytes) -> pa.RecordBatch:
    return pa.ipc.open_stream(part).read_next_batch()


def joined_parquet(parts: Iterable[bytes]) -> bytes:
    """Its labels are read as plain text and integers."""
    buffer = io.BytesIO()
    writer = None
    for batch in map(_batch, parts):
        labels = [field for field in batch.schema if pa.types.is_dictionary(field.type)]
        wide = {field.name: pa.dictionary(pa.int32(), field.type.value_type) for field in labels}
        schema = pa.schema({field.name: wide.get(field.name, field.type) for field in batch.schema})
        options = {"compression": "zstd", "use_dictionary": list(wide), "store_schema": False}
        writer = writer or parquet.ParquetWriter(buffer, schema, **options)
        writer.write_batch(batch.cast(schema), _ROWS_IN_A_GROUP)
    assert writer is not None
    writer.close()
    return buffer.getvalue()


def csv_blocks(parts: Iterable[bytes]) -> Iterator[bytes]:
    """UTF-8, with numbers to `DIGITS` digits, and with `'` before text that a spreadsheet would run as a formula."""
    for position, batch in enumerate(map(_batch, parts)):
        if position == 0:
            yield b",".join(map(_cell, batch.schema.names)) + b"\n"
        yield from _csv_rows(batch)


def _cell(label: str | int) -> bytes:
    """Only text that starts with a letter, and that nobody could take for anything else, goes without quotes."""
    if isinstance(label, int) or (_PLAIN_TEXT.fullmatch(label) and label.lower() not in _NOT_TEXT):
        return str(label).encode()
    return b'"' + inert(label).replace('"', '""').encode() + b'"'


def _csv_rows(batch: pa.RecordBatch) -> Iterator[bytes]:
    cells: list[bytes] = []
    first_cells = []
    codes = []
    numbers = []
    longest_row = 0
    for column in batch.columns:
        if pa.types.is_dictionary(column.type):
            labels = [_cell(label) + b"," for label in column.dictionary.to_pylist()]
            first_cells.append(len(cells))
            cells += labels
            codes.append(column.indices.to_numpy())
            longest_row += max(map(len, labels), default=0)
        else:
            first_cells.append(-1)
            numbers.append(column.to_numpy())
            longest_row += _LONGEST_NUMBER
    if not all(((values >= 0) & (values < np.inf)).all() for values in numbers):
        raise ValueError("a number of the table is negative or not finite")
    text = np.frombuffer(b"".join(cells), np.uint8)
    starts = np.cumsum([0, *map(len, cells)])
    out = np.empty(min(len(batch), _ROWS_AT_ONCE) * longest_row, np.uint8)
    for first in range(0, len(batch), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        some_codes = np.array([column[rows] for column in codes], np.int32)
        some_numbers = np.array([column[rows] for column in numbers], float)
        length = _write_rows(np.array(first_cells), some_codes, some_numbers, text, starts, _POWERS, out)
        yield out[:length].tobytes()


@scalar
def _write_digits(number: Any, count: Any, point: Any, out: Any, end: Any) -> Any:
    """Append `count` digits, with a point after the first `point` unless they are all. Returns the new end."""
    rest = np.uint64(number)
    for place in range(count - 1, -1, -1):
        out[np.uint64(end + place + (place >= point))] = _ZERO + rest % np.uint64(10)
        rest //= np.uint64(10)
    if point >= count:
        return end + count
    out[end + point] = _POINT
    return end + count + 1


@scalar
def _write_number(value: Any, powers: Any, out: Any, end: Any) -> Any:
    if value == 0:
        out[end] = _ZERO
        return end + 1
    exponent = int(np.floor(np.log10(value)))
    shift = DIGITS - 1 - exponent  # made in two steps, as one power of ten might overflow
    digits = int(value * powers[shift // 2 - _LEAST_POWER] * powers[shift - shift // 2 - _LEAST_POWER] + 0.5)
    if digits >= 10**DIGITS:
        digits //= 10
        exponent += 1
    count = DIGITS
    while count > 1 and digits % 10 == 0:
        digits //= 10
        count -= 1
    if -4 <= exponent < 0:
        return _write_digits(digits, count - exponent, 1, out, end)
    if 0 <= exponent < _LONGEST_NUMBER - 1:
        while count <= exponent:
            digits *= 10
            count += 1
        return _write_digits(digits, count, exponent + 1, out, end)
    end = _write_digits(digits, count, 1, out, end)
    out[end] = _E
    out[end + 1] = _MINUS if exponent < 0 else _PLUS
    return _write_digits(abs(exponent), 3 if abs(exponent) > 99 else 2, 3, out, end + 2)


@kernel(
    reads("int64"),
    reads("int32", 2),
    reads("float64", 2),
    reads("uint8"),
    reads("int64"),
    reads("float64"),
    writes("uint8"),
)
def _write_rows(first_cells: Any, codes: Any, numbers: Any, text: Any, starts: Any, powers: Any, out: Any) -> Any:
    """`first_cells` has, for each column, where its labels begin in `starts`, or -1 if it holds numbers."""
    end = 0
    for row in range(codes.shape[1]):
        labels_done = 0
        for column in range(len(first_cells)):
            if first_cells[column] < 0:
                end = _write_number(numbers[column - labels_done, row], powers, out, end)
                out[end] = _COMMA
                end += 1
            else:
                cell = first_cells[column] + codes[labels_done, row]
                labels_done += 1
                for position in range(starts[cell], starts[cell + 1]):
                    out[np.uint64(end)] = text[np.uint64(position)]
                    end += 1
        out[end - 1] = _NEWLINE
    return end
