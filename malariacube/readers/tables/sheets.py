"""A table's file as numbered rows of text, whatever its format, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from malariacube.readers.files import members, read_bytes, read_up_to
from malariacube.readers.tables.records import attribute_rows, json_rows, parquet_rows
from malariacube.readers.tables.rows import SMALLER, TOP, Score, Sheet, collect
from malariacube.readers.tables.workbooks import read_other_workbook, read_xlsx
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BOUNDARIES = (".shp", ".dbf", ".gpkg", ".fgb")
_TABLE = re.compile(r"\.(csv|tsv|parquet)$", re.IGNORECASE)
_FORMATS = "Save it as CSV, a workbook or Parquet"


def read_sheet(file: TableFile, score: Score, findings: Findings) -> Sheet:
    """But for boundaries, the format is told from the contents, as names often mislead."""
    if file.path.lower().endswith(_BOUNDARIES):
        return Sheet(collect(attribute_rows(file), file.path))
    content = read_bytes(file.path, limits.TABLE_BYTES)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(content)), limits.TABLE_BYTES, file.path)
        elif content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            names = [entry.filename for entry in members(archive, limits.TABLE_BYTES, file.path)]
            if "xl/workbook.xml" in names:
                return read_xlsx(content, archive, file, score, findings)
            if "xl/workbook.bin" in names or "content.xml" in names:
                return read_other_workbook(content, file, score, findings)
            if any(name.lower().endswith(".shp") for name in names) and not any(map(_TABLE.search, names)):
                return Sheet(collect(attribute_rows(file), file.path))
            content = archive.read(_only_table(names, file))
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError, UnicodeError) as error:
        raise InputError(Problem(file.path, f"is damaged ({error})", "Copy or save it again")) from error
    if content.startswith(b"PAR1") and b"\0" in content:
        return Sheet(collect(parquet_rows(content, file.path), file.path))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_other_workbook(content, file, score, findings)
    text = _decode(content, file, findings)
    if re.match(r'\s*(?:\{\s*"|\[\s*\{)', text):
        return Sheet(collect(json_rows(text, file.path), file.path))
    if re.match(r"\s*<(?:\?xml|html|!doctype|table)", text, re.IGNORECASE):
        raise InputError(Problem(file.path, "is HTML or XML", "Open it in a spreadsheet program, and save it as CSV"))
    return _separated(text, file, score)


def _only_table(names: list[str], file: TableFile) -> str:
    tables = list(filter(_TABLE.search, names)) or [name for name in names if name.lower().endswith((".txt", ".json"))]
    tables = [name for name in tables if not name.startswith("Metadata_")]  # as in the World Bank's downloads
    if len(tables) != 1:
        raise InputError(Problem(file.path, f"is an archive of {some(names)}, and not of one table", _FORMATS))
    return tables[0]


def _decode(content: bytes, file: TableFile, findings: Findings) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), file.encoding)
    even = content[0:400:2].count(0)
    odd = content[1:400:2].count(0)
    if not encoding and abs(even - odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(Problem(file.path, f"is not {encoding} text ({error})", "Save it as UTF-8")) from error
        text = _as_western(content, file.path, findings)
    if "\0" in text.rstrip("\0"):
        raise InputError(Problem(file.path, "is not a table", _FORMATS))
    return text.rstrip("\0")


def _as_western(content: bytes, path: str, findings: Findings) -> str:
    """Windows-1252, unless that gives runs of accents, as other scripts and damaged UTF-8 do."""
    text = content.decode("cp1252", errors="replace")
    odd = re.search("[^\0-\x7f\xa0]{4}|[ÃÂ][\xa0-\xbf]|\ufffd", text)
    start = (odd or re.search("[^\0-\x7f]|$", text)).start()  # type: ignore[union-attr]
    before, after = re.split(r"[\s,;\"|]", text[max(start - 20, 0) : start]), re.split(r"[\s,;\"|]", text[start:][:20])
    word = before[-1] + after[0]
    if odd and "\0" not in text:
        where = f"{path}, line {text.count(chr(10), 0, start) + 1}"
        cause = f"is in an unknown encoding ({word!r})"
        raise InputError(Problem(where, cause, "Save it as UTF-8, or set `encoding`, such as cp1251 or gbk"))
    findings.warn(f"{path}: is not UTF-8, so it was read as Windows-1252. If {word!r} is misspelt, set `encoding`.")
    return text


def _separated(text: str, file: TableFile, score: Score) -> Sheet:
    separator = file.separator
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's way to name it
        separator = separator or declared[1]
        text = text[declared.end() :]
    separator = separator or _separator(text[:200_000], score)
    cells = text.count(separator) * (separator != " ") + max(text.count("\n"), text.count("\r"))
    limits.refuse_above(limits.TABLE_CELLS, cells, "cells", file.path, SMALLER)
    # A space after a closing quote is harmless, but strict reading, which finds unclosed quotes, refuses it.
    text = re.sub(rf'" +(?={re.escape(separator)}|\r|\n|$)', '"', text) if separator != " " else text
    last = 0

    def rows() -> Iterator[list[str]]:
        nonlocal last
        for row in _reader(text, separator, strict=True):
            last += 1
            yield row

    try:
        return Sheet(collect(rows(), file.path), separator)
    except csv.Error as error:
        cause = f"has a quotation mark that is not closed, or a cell that is far too long ({error})"
        raise InputError(Problem(f"{file.path}, row {last + 1}", cause, "Correct the row")) from error


def _reader(text: str, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(text: str, score: Score) -> str:
    """The one that gives the wanted header, and then the most rows of one width."""

    def merit(separator: str) -> tuple[float, ...]:
        try:
            rows = [row for row in islice(_reader(text, separator), TOP) if any(row)]
        except csv.Error:
            return (-1,)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        if separator != " ":
            return max((score(row) for row in rows if len(row) > 1), default=0), count, width
        # Spaces also part the words of a heading, so only a header as wide as most rows speaks for them.
        fitting = max((score(row) for row in rows if len(row) == width and 2 * count > len(rows)), default=0)
        return fitting * (fitting > 1), count / 2, width

    return max(",;\t| ", key=merit)
