"""A table's file as numbered rows of text, whatever its format, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from malariacube.readers.files import members, read_bytes, read_up_to
from malariacube.readers.spelling import reads_two_ways
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

Rows = dict[int, list[str]]
Score = Callable[[Sequence[str]], int]
"""How much a row looks like the header that is wanted."""

TOP = 100
"""The header lies within this many rows."""
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\x1a"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_FORMATS = "Save it as CSV, Excel (.xlsx) or Parquet"
_SMALLER = "Keep only the rows and columns that the run needs"


@dataclass(frozen=True)
class Sheet:
    rows: Rows
    """Those that are not empty, by their number in the file."""
    separator: str | None = None
    """None where the format has cells of its own."""


def read_sheet(file: TableFile, score: Score, findings: Findings) -> Sheet:
    """The format is told from the contents, as names often mislead."""
    content = read_bytes(file.path, limits.TABLE_BYTES)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = read_up_to(gzip.GzipFile(fileobj=io.BytesIO(content)), limits.TABLE_BYTES, file.path)
        elif content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            names = [entry.filename for entry in members(archive, limits.TABLE_BYTES, file.path)]
            if "xl/workbook.xml" in names:
                return Sheet(_workbook(content, archive, file, score, findings))
            content = archive.read(_only_table(names, file))
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError) as error:
        raise InputError(Problem(file.path, f"is damaged ({error})", "Copy or save it again")) from error
    if content.startswith(b"PAR1") and b"\0" in content:
        return Sheet(_collect(_parquet(content, file.path), file.path))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(Problem(file.path, "is an old (.xls) or password-protected workbook", _FORMATS))
    return _separated(_decode(content, file, findings), file, score)


def _only_table(names: list[str], file: TableFile) -> str:
    tables = [name for name in names if re.search(r"\.(csv|tsv|txt|parquet)$", name, re.IGNORECASE)]
    tables = [name for name in tables if not name.startswith("Metadata_")]  # as in the World Bank's downloads
    if len(tables) != 1:
        raise InputError(Problem(file.path, f"is an archive of {some(names)}, and not of one table", _FORMATS))
    return tables[0]


def _collect(rows: Iterable[Sequence[str]], path: str) -> Rows:
    kept, cells, letters = {}, 0, 0
    for number, row in enumerate(rows, 1):
        cells, letters = cells + max(len(row), 1), letters + sum(map(len, row))
        limits.refuse_above(limits.TABLE_CELLS, cells, "cells", path, _SMALLER)
        limits.refuse_above(limits.TABLE_BYTES, letters, "characters", path, _SMALLER)
        if any(row) and any(trimmed := [cell.strip(_PADDING) for cell in row]):
            kept[number] = trimmed
    return kept


def _decode(content: bytes, file: TableFile, findings: Findings) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), file.encoding)
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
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
        where, cause = f"{path}, line {text.count(chr(10), 0, start) + 1}", f"is in an unknown encoding ({word!r})"
        raise InputError(Problem(where, cause, "Save it as UTF-8, or set `encoding`, such as cp1251 or gbk"))
    findings.warn(f"{path}: is not UTF-8, so it was read as Windows-1252. If {word!r} is misspelt, set `encoding`.")
    return text


def _separated(text: str, file: TableFile, score: Score) -> Sheet:
    separator = file.separator
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's way to name it
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _separator(text[:200_000], score)
    cells = text.count(separator) * (separator != " ") + max(text.count("\n"), text.count("\r"))
    limits.refuse_above(limits.TABLE_CELLS, cells, "cells", file.path, _SMALLER)
    # A space after a closing quote is harmless, but strict reading, which finds unclosed quotes, refuses it.
    text = re.sub(rf'" +(?={re.escape(separator)}|\r|\n|$)', '"', text) if separator != " " else text
    last = 0

    def rows() -> Iterator[list[str]]:
        nonlocal last
        for row in _reader(text, separator, strict=True):
            last += 1
            yield row

    try:
        return Sheet(_collect(rows(), file.path), separator)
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
        last_resort = 0.5 if separator == " " else 1
        return max((score(row) for row in rows if len(row) > 1), default=0), count * last_resort, width

    return max(",;\t| ", key=merit)


def _as_text(value: Any) -> str:
    """A typed cell as text that can be read in one way only."""
    if value is None or value != value:
        return ""
    text = str(value)
    if isinstance(value, str):
        return text
    return text + "0" if reads_two_ways(text) and not text.endswith(".000") else re.sub(r"\.0+$| 00:00:00$", "", text)


def _parquet(content: bytes, path: str) -> Iterator[Sequence[str]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.refuse_above(limits.TABLE_CELLS, about.num_rows * about.num_columns, "cells", path, _SMALLER)
        limits.refuse_above(limits.TABLE_BYTES, size, "bytes when unpacked", path, _SMALLER)
        names = [field.name for field in about.schema.to_arrow_schema() if not pa.types.is_nested(field.type)]
        table = pq.ParquetFile(io.BytesIO(content), read_dictionary=names).read(names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(Problem(path, f"is damaged ({error})", "Copy or save it again")) from error

    def texts(column: Any) -> Iterator[str]:
        for chunk in column.chunks:
            coded = chunk if pa.types.is_dictionary(chunk.type) else chunk.dictionary_encode()
            words = [*map(_as_text, coded.dictionary.to_pylist()), ""]
            yield from (words[-1 if code is None else code] for code in coded.indices.to_pylist())

    yield table.column_names
    yield from zip(*map(texts, table.columns), strict=True)


def _workbook(content: bytes, archive: zipfile.ZipFile, file: TableFile, score: Score, findings: Findings) -> Rows:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheet = _chosen_sheet(book.worksheets, file, score, findings)
            rows = _collect(_sheet_rows(sheet), file.path)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, SyntaxError) as error:
        raise InputError(Problem(file.path, f"is a damaged workbook ({error})", "Save it again")) from error
    source = archive.read(sheet._worksheet_path)
    unsaved = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
    if formulas := re.findall(unsaved, source):
        cause = f"has formulas with no saved result, in cells {some(cell.decode() for cell in formulas)}"
        raise InputError(Problem(file.path, cause, "Open it in a spreadsheet program, and save it again"))
    _fill_merged_labels(rows, source)
    return rows


def _chosen_sheet(sheets: list[Any], file: TableFile, score: Score, findings: Findings) -> Any:
    titles = some((sheet.title for sheet in sheets), 20)
    if file.sheet is not None:
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == file.sheet.strip().casefold()]
        if not chosen:
            raise InputError(Problem(file.path, f"has no sheet {file.sheet}, only {titles}", "Correct `sheet`"))
        return chosen[0]
    tops = {sheet: _collect(islice(_sheet_rows(sheet), TOP), file.path) for sheet in sheets}
    scores = {sheet: max(map(score, rows.values())) for sheet, rows in tops.items() if rows}
    best = [sheet for sheet in scores if scores[sheet] == max(scores.values())] or sheets[:1]
    if len(best) != 1:
        raise InputError(Problem(file.path, f"has the sheets {titles}", "Choose one of them with `sheet`"))
    if len(scores) > 1:
        findings.warn(f"{file.path}: of the sheets {titles}, only {best[0].title} was read.")
    return best[0]


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    for row in sheet.iter_rows():
        yield ["" if cell.value is None else _shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    """An id such as 007 is often the number 7 with the format 000."""
    text = _as_text(cell.value)
    padded = isinstance(cell.value, int) and set(cell.number_format) == {"0"}
    return text.zfill(len(cell.number_format)) if padded else text


def _fill_merged_labels(rows: Rows, source: bytes) -> None:
    """A label merged down several rows belongs to each. A number does not, as it would count twice."""
    from openpyxl.utils import range_boundaries

    for cells in re.findall(rb'<mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"', source):
        column, top, _, bottom = range_boundaries(cells.decode())
        label = "".join(rows.get(top, [])[column - 1 : column])
        for number in range(top + 1, min(bottom, top + len(rows)) + 1) if re.search(r"[^\W\d]", label) else ():
            if number in rows:
                rows[number] += [""] * (column - len(rows[number]))
                rows[number][column - 1] = label
