"""Sections as HTML, in the reader's language and within their share of the page."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from malariacube.report.language import NUMBER, Language
from malariacube.report.section import MOST_ROWS, Section
from malariacube.store.headline import number

# The sections' greatest shares of the page.
_PICTURES = 0.15
_TEXT = 0.06
_MOST_PARAGRAPHS = 200
_LONGEST = 2000
_WORDED = {"converged", "From", "Input", "Month", "rate", "Reason", "score", "Status", "status", "what"}
"""The columns that hold the project's own words in any table. All other text in a cell may be a user's."""
_INTERVAL = re.compile(rf"{NUMBER} (± {NUMBER}|\({NUMBER}–{NUMBER}\))")


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(resource(name))


def with_code(text: str) -> Markup:
    """Escaped text, in which a `setting` is set as code."""
    return Markup(re.sub(r"`([\w.\[\] -]+)`", r"<code>\1</code>", str(escape(_short(text)))))


class Allowance:
    """Turns sections into HTML until their share of the page is spent, and then says what is missing."""

    def __init__(self, limit: int, language: Language) -> None:
        self.pictures = _PICTURES * limit
        self.text = _TEXT * limit
        self.language = language

    def html(self, sections: Sequence[Section], *, folded: bool = False) -> Markup:
        return Markup("").join(self._section(section, folded) for section in sections)

    def _section(self, section: Section, folded: bool) -> Markup:
        translate = self.language.translate
        paragraphs = self._afford([with_code(translate(text)) for text in section.paragraphs[:_MOST_PARAGRAPHS]])
        pictures = []
        for picture in section.pictures:
            if len(address := picture.address(self.language)) <= self.pictures:
                self.pictures -= len(address)
                pictures.append((translate(picture.caption), address))
        tables = [self._table(table) for table in section.tables]
        missing = []
        if more := len(section.paragraphs) - len(paragraphs):
            missing.append(translate(f"To keep this page small, {more} more notes are left out."))
        if more := len(section.pictures) - len(pictures):
            missing.append(translate(f"To keep this page small, {more} more pictures are left out."))
        parts = {"paragraphs": paragraphs, "pictures": pictures, "tables": tables, "missing": missing}
        html = template("section.html").render(id=section.title, title=translate(section.title), folded=folded, **parts)
        return Markup(html)

    def _table(self, table: pd.DataFrame) -> dict[str, object]:
        shown = table.head(MOST_ROWS)
        columns = [column for _, column in shown.items()]
        named = table.attrs.get("named", ())
        headings = [name if name in named else self.language.term(str(name)) for name in table.columns]
        numeric = [pd.api.types.infer_dtype(column) in ("integer", "floating", "empty") for column in columns]
        starts = ['<td class="number">' if is_numeric else "<td>" for is_numeric in numeric]
        wordings = [self._wording(column, table.attrs.get("worded", ())) for column in columns]

        def row_html(row: tuple[object, ...]) -> Markup:
            cells = map(self._cell, row, wordings)
            return Markup("".join(f"{start}{escape(cell)}</td>" for start, cell in zip(starts, cells, strict=True)))

        rows = self._afford([row_html(row) for row in shown.itertuples(index=False)])
        total = table.attrs.get("of", len(table))
        note = self.language.translate(f"The first {len(rows)} of {total} rows are shown.") if len(rows) < total else ""
        return {"columns": list(zip(headings, numeric, strict=True)), "rows": rows, "note": note}

    def _wording(self, column: pd.Series, worded: Sequence[str]) -> Callable[[str], str]:
        if column.name in _WORDED or column.name in worded:
            return self.language.translate
        return self.language.numbers if all(_INTERVAL.fullmatch(str(cell)) for cell in column.dropna()) else str

    def _cell(self, value: object, wording: Callable[[str], str]) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if pd.api.types.is_float(value):
            return self.language.numbers(number(float(value)))  # type: ignore[arg-type]
        return _short(wording(value) if isinstance(value, str) else str(value))

    def _afford(self, items: list[Markup]) -> list[Markup]:
        """No one list takes over half of what is left, so that none crowds out those after it."""
        spent = 0
        for count, item in enumerate(items):
            if spent + (size := len(item.encode()) + 12) > self.text / 2:
                items = items[:count]
                break
            spent += size
        self.text -= spent
        return items


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"
