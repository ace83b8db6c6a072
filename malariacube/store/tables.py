"""Tables as files."""

import io
import os
import re

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from malariacube.schemas.base import resolve
from malariacube.store.folder import Folder

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_parquet(table: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.to_parquet(buffer, index=False, compression="zstd")
    return buffer.getvalue()


def open_for_arrow(folder: Folder, name: str) -> pa.BufferReader:
    """The file in Arrow's own memory.

    Arrow's threads let go of a file some time after a read. If Python owns it and is exiting, the process aborts.
    """
    content = folder.read(name)
    copy = pa.allocate_buffer(len(content))
    pa.FixedSizeBufferWriter(copy).write(content)
    return pa.BufferReader(copy)


def read_parquet(folder: Folder, name: str) -> pd.DataFrame:
    return pd.read_parquet(open_for_arrow(folder, name))


def unit_estimates(release: Folder) -> pd.DataFrame:
    """The unit table's keys and numbers, with text as categories: a world's whole table takes a gigabyte."""
    texts = ["unit_id", "species", "metric"]
    file = parquet.ParquetFile(open_for_arrow(release, "units.parquet"), read_dictionary=texts)
    return file.read([*texts, "level", "year", "value", "lower", "upper"]).to_pandas(self_destruct=True)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV for spreadsheets, with `'` before text that would run as a formula."""
    table = table.rename(columns=lambda name: inert(str(name)))
    for name in table.select_dtypes(include=["str", "object", "category"]):
        risky = {
            text: inert(text)
            for text in table[name].dropna().unique()
            if isinstance(text, str) and _FORMULA.match(text)
        }
        if risky:
            table[name] = table[name].astype(str).replace(risky)
    buffer = io.BytesIO()
    buffer.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
    csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), buffer, csv.WriteOptions(include_header=False))
    return buffer.getvalue()


def save_csv(table: pd.DataFrame, out: str | os.PathLike[str] | None) -> None:
    if out is not None:
        folder, name = resolve(os.fspath(out)).rsplit("/", 1)
        Folder(folder or "/").write(name, as_csv(table))
