"""Workbooks: Excel's `.xlsx` through openpyxl, which sees formats and formulas, and the others through calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

from malariacube.readers.tables.rows import SMALLER, TOP, Rows, Score, Sheet, as_text, collect
from malariacube.readers.tables.spelling import YEAR_IN_NAME
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile

Merge = tuple[int, int, int]
"""A merged cell's column position, and the numbers of its first and last rows."""
_REFERENCE = re.compile(rb' r="([A-Z]{0,3})(\d+)"')
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def read_xlsx(content: bytes, archive: zipfile.ZipFile, file: TableFile, score: Score, findings: Findings) -> Sheet:
    import openpyxl
    from openpyxl.utils import range_boundaries

    for name in (name for name in archive.namelist() if name.endswith(".xml")):
        limits.refuse_above(limits.TABLE_CELLS, _stored_cells(archive.read(name)), "cells", file.path, SMALLER)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            readers = {sheet.title: partial(_xlsx_rows, sheet) for sheet in book.worksheets}
            title, *others = _chosen_sheets(readers, file, score, findings)
            source = archive.read(book[title]._worksheet_path)
            limits.refuse_above(limits.TABLE_CELLS, _spanned_cells(source), "cells", file.path, SMALLER)
            rows = collect(readers[title](), file.path)
        ranges = re.findall(rb'<mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"', source)
        merges = [(left - 1, top, bottom) for left, top, _, bottom in (range_boundaries(r.decode()) for r in ranges)]
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, SyntaxError, AttributeError, OverflowError) as error:
        raise InputError(Problem(file.path, f"is a damaged workbook ({error})", "Save it again")) from error
    unsaved = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
    if formulas := re.findall(unsaved, source):
        cause = f"has formulas with no saved result, in cells {some(cell.decode() for cell in formulas)}"
        raise InputError(Problem(file.path, cause, "Open it in a spreadsheet program, and save it again"))
    return _in_workbook(_unmerged(rows, merges), title, others)


def _stored_cells(xml: bytes) -> int:
    """The cells, rows or shared texts in a part of a workbook, counted without parsing it."""
    root = re.search(rb"<(\w+:|)(?:worksheet|sst)\b", xml[:4096])
    if not root:
        return 0
    return max(
        sum(xml.count(b"<" + root[1] + tag + end) for end in (b" ", b">", b"/")) for tag in (b"c", b"row", b"si")
    )


def _spanned_cells(sheet_xml: bytes) -> int:
    """A sheet's cells with the gaps that it does not store, which reading fills in."""
    from openpyxl.utils import column_index_from_string

    cells = 0
    last_row = 0
    start = 0
    for row_end in re.finditer(rb"</(?:\w+:)?row>", sheet_xml):
        last_reference = sheet_xml.rfind(b' r="', start, row_end.start())
        if last_reference >= 0 and (reference := _REFERENCE.match(sheet_xml, last_reference)):
            cells += column_index_from_string(reference[1].decode() or "A")
            last_row = int(reference[2])
        start = row_end.end()
    return max(cells, last_row)


def read_other_workbook(content: bytes, file: TableFile, score: Score, findings: Findings) -> Sheet:
    """`.xls`, `.xlsb` or `.ods`."""
    from python_calamine import CalamineWorkbook

    try:
        ods_merges = _ods_merges(content, file.path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        readers = {title: partial(_calamine_rows, book, title, file.path) for title in book.sheet_names}
        title, *others = _chosen_sheets(readers, file, score, findings)
        rows = collect(readers[title](), file.path)
        ranges = book.get_sheet_by_name(title).merged_cell_ranges or []
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no `Exception`
        cause = f"is a damaged or password-protected workbook ({error})"
        raise InputError(Problem(file.path, cause, "Save it again, without a password")) from error
    merges = ods_merges.get(title) or [(left, top + 1, end[0] + 1) for (top, left), end in ranges]
    return _in_workbook(_unmerged(rows, merges), title, others)


def _in_workbook(sheet: Sheet, title: str, others: list[str]) -> Sheet:
    return replace(sheet, name=title, series=(title, *others) if others else ())


def _chosen_sheets(
    readers: Mapping[str, Callable[[], Iterator[list[str]]]], file: TableFile, score: Score, findings: Findings
) -> list[str]:
    """The sheet that fits best, with those whose names differ from its own only in their year."""
    titles = some(readers, 20)
    if file.sheet is not None:
        if not (chosen := _titles_like(file.sheet, readers)):
            raise InputError(Problem(file.path, f"has no sheet {file.sheet}, only {titles}", "Correct `sheet`"))
        return chosen
    tops = {title: collect(islice(read(), TOP), file.path) for title, read in readers.items()}
    scores = {title: max(map(score, rows.values())) for title, rows in tops.items() if rows}
    best = [title for title in scores if scores[title] == max(scores.values())] or list(readers)[:1]
    by_year = "year" not in file.constants and len(best) and len(YEAR_IN_NAME.findall(best[0])) == 1
    chosen = _titles_like(YEAR_IN_NAME.sub("{year}", best[0]), scores or readers) if by_year else best[:1]
    if not chosen or not set(best) <= set(chosen):
        remedy = "Choose one of them with `sheet`, or several with {year} or * in it"
        raise InputError(Problem(file.path, f"has the sheets {titles}", remedy))
    if len(scores) > len(chosen):
        findings.note(f"{file.path}: of the sheets {titles}, only {some(chosen, 20)} was read.", warn=True)
    return chosen


def _titles_like(name: str, titles: Iterable[str]) -> list[str]:
    expression = re.escape(name.strip()).replace(r"\{year\}", r"\d{4}").replace(r"\*", ".*")
    return [title for title in titles if re.fullmatch(expression, title.strip(), re.IGNORECASE)]


def _xlsx_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    for row in sheet.iter_rows():
        yield ["" if cell.value is None else _shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    """An id such as 007 is often the number 7 with the format 000, and 25% is 0.25 with the format 0%."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("0%"):
        return as_text(round(100 * cell.value, 10)) + "%"
    text = as_text(cell.value)
    padded = isinstance(cell.value, int) and set(cell.number_format) == {"0"}
    return text.zfill(len(cell.number_format)) if padded else text


def _calamine_rows(book: Any, title: str, path: str) -> Iterator[list[str]]:
    sheet = book.get_sheet_by_name(title)
    limits.refuse_above(limits.TABLE_CELLS, sheet.total_height * sheet.total_width, "cells", path, SMALLER)
    return ([as_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False))


def _ods_merges(content: bytes, path: str) -> dict[str, list[Merge]]:
    """Each sheet's merged cells, which calamine does not give. Repeats that would pass the limit are refused."""
    if (
        not content.startswith(b"PK")
        or "content.xml" not in (archive := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        return {}
    sheets: dict[str, list[Merge]] = {}
    merges: list[Merge] = []
    number = 1
    width = 0
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_ODS}table-row":
            position = 0
            height = int(element.get(f"{_ODS}number-rows-repeated", 1))
            for cell in element:
                if (spanned := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                    merges.append((position, number, number + spanned - 1))
                position += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                if len(cell) or any(name.endswith("value-type") for name in cell.attrib):
                    width = max(width, position)
                    limits.refuse_above(limits.TABLE_CELLS, width * (number + height), "cells", path, SMALLER)
            number += height
            element.clear()
        elif element.tag == f"{_ODS}table":
            sheets[element.get(f"{_ODS}name", "")] = merges
            merges = []
            number = 1
            width = 0
    return sheets


def _unmerged(rows: Rows, merges: Iterable[Merge]) -> Sheet:
    """A label merged down several rows belongs to each. A number is kept apart, as a count would count twice."""
    numbers = {}
    for column, top, bottom in merges:
        text = "".join(rows.get(top, [])[column : column + 1])
        for number in (n for n in range(top + 1, min(bottom, top + len(rows) + TOP) + 1) if text and n in rows):
            rows[number] += [""] * (column + 1 - len(rows[number]))
            if re.search(r"[^\W\d]", text):
                rows[number][column] = text
            else:
                numbers[number, column] = text
    return Sheet(rows, None, numbers)
