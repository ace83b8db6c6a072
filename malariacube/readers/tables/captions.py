"""The words around a table's numbers, which may say what they are."""

from enum import Enum
from typing import NamedTuple

import pandas as pd

from malariacube.readers.tables.spelling import is_blank, is_number
from malariacube.readers.vocabulary import is_called
from malariacube.schemas.errors import Findings, some

_MOST_LETTERS = 200
_MOST_MEASURES = 10


class Place(Enum):
    """Where words stand, from the nearest to the numbers to the farthest."""

    HEADING = "the heading"
    COLUMN = "every row's"
    TITLE = "the title"
    SHEET = "the sheet's name"
    SOME_ROWS = "some rows'"
    FILE = "the file's name"
    NOTE = "the note"


class Caption(NamedTuple):
    place: Place
    text: str

    @property
    def is_of_whole_table(self) -> bool:
        """A file's name or a note is as often about something else."""
        return self.place in (Place.COLUMN, Place.TITLE, Place.SHEET)

    def __str__(self) -> str:
        text = " ".join(self.text.split())
        return f'{self.place.value} "{text[:_MOST_LETTERS]}{"…" * (len(text) > _MOST_LETTERS)}"'


def captions_in_columns(cells: pd.DataFrame) -> list[Caption]:
    """The text of each column that is the same in all rows, and that of a column which names each row's measure."""
    captions = []
    for name in cells:
        texts = [text for text in cells[name].unique()[: _MOST_MEASURES + 1] if not is_blank(text)]
        if len(texts) == 1 and not is_number(texts[0]):
            captions.append(Caption(Place.COLUMN, texts[0]))
        elif is_called(name, "heading.measure") and len(texts) <= _MOST_MEASURES:
            captions += [Caption(Place.SOME_ROWS, text) for text in texts]
    return captions


def note_captions(captions: list[Caption], path: str, findings: Findings) -> None:
    """Quote the titles and notes, so that a user sees what was passed over."""
    if shown := [caption for caption in captions if caption.place in (Place.TITLE, Place.NOTE)]:
        findings.note(f"{path}: passed over {some(shown, between='; ')}.")
