"""Write small tables in each format, and read them back."""

import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES


def read_counts(folder, content, name="table", unique=True, **options):
    """Cases by unit, year and species, and all that was said of them. `content` is text, bytes or a writer."""
    path, findings = folder / name, Findings()
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(TableFile(path=path, **options), CASES, findings)
    findings.stop_on_problems()
    assert not (unique and table.duplicated(["unit_id", "year", "species"]).any())
    counts = table.set_index(["unit_id", "year", "species"])["cases"].to_dict()
    return counts, " ".join(findings.warnings + findings.notes)


def xlsx(rows, merges=()):
    """A merge is the first and last row and the first and last column, counted from zero."""

    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        for top, bottom, left, right in merges:
            book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
        book.save(path)

    return write


def xls(rows, merges=()):
    def write(path):
        book = xlwt.Workbook()
        sheet = book.add_sheet("Cases")
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell != "":
                    sheet.write(number, column, cell)
        for merge in merges:
            sheet.merge(*merge)
        book.save(str(path))

    return write


def ods(rows, merges=(), repeats=1):
    spans = {(top, left): (bottom - top + 1, right - left + 1) for top, bottom, left, right in merges}

    def cell_xml(cell, span):
        spanned = 'table:number-rows-spanned="{}" table:number-columns-spanned="{}"'.format(*span)
        if cell == "":
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        text = f"<text:p>{escape(str(cell))}</text:p>"
        return f"<table:table-cell {spanned} office:value-type={kind}>{text}</table:table-cell>"

    def row_xml(number, row):
        cells = "".join(cell_xml(cell, spans.get((number, column), (1, 1))) for column, cell in enumerate(row))
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    def write(path):
        spaces = " ".join(
            f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
        )
        table = f'<table:table table:name="Cases">{"".join(row_xml(*row) for row in enumerate(rows))}</table:table>'
        body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")

    return write
