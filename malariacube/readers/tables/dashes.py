"""A dash in place of a count, which some tables write for zero and others for no report."""

import re

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.captions import Caption, Place
from malariacube.readers.tables.spelling import DASHES, rows_named
from malariacube.readers.vocabulary import pattern, words_of
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile

_SYMBOL = r"(?:^|[:;,.]\s*|[\"'“‘«(]\s?)[-–—](?!\d)|[-–—]\s*[=:]"
_LEGEND = re.compile(rf"(?:{_SYMBOL}|\b{pattern('dash')}\b)(?=([^;.]{{1,80}}))", re.IGNORECASE)
_MEANING = re.compile(rf"\b(?:(?P<unknown>{pattern('unknown')})|(?P<zero>{pattern('zero')}))\b")


def with_dashes_read(
    cells: pd.DataFrame,
    schema: pa.DataFrameSchema,
    captions: list[Caption],
    totals_agree: bool,
    file: TableFile,
    findings: Findings,
) -> pd.DataFrame:
    """It is zero if a note says so, or if the table writes no zero and its own totals agree without the dashes."""
    names = [name for name in layout.count_columns(schema) if name in cells and name == layout.value_of(name)]
    is_dash = cells[names].isin(DASHES)
    if not is_dash.any(axis=None):
        return cells
    meaning = file.dash or _meaning_in_legend(captions)
    dash = f"{file.path}: a dash in place of a count ({rows_named(cells[layout.ROW][is_dash.any(axis=1)])})"
    if meaning:
        findings.note(f"{dash} is read as {meaning}, as {'`dash`' if file.dash else 'a note'} says.")
    elif totals_agree and not (cells[names] == "0").any(axis=None):
        meaning = "zero"
        reason = "as the table writes no 0 and its own totals count it so"
        findings.doubt(f'{dash} is read as zero, {reason}. If it means no report, set `dash = "unknown"`.')
    else:
        findings.doubt(f'{dash} is read as unknown. If it means none, set `dash = "zero"`.')
    return cells.assign(**cells[names].mask(is_dash, "0")) if meaning == "zero" else cells


def _meaning_in_legend(captions: list[Caption]) -> str | None:
    texts = (
        caption.text.replace("ç", "c")[:1000] for caption in captions if caption.place in (Place.TITLE, Place.NOTE)
    )
    meanings = (_MEANING.search(words_of(legend)) for text in texts for legend in _LEGEND.findall(text))
    return next((meaning.lastgroup for meaning in meanings if meaning), None)
