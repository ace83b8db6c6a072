"""The reader's language.

A run words and stores everything in English, and text is translated only as it is shown. So a finished release can be
shown in any language. A text is matched against the catalogue's messages, in which typed blanks stand for values:

    {text}    anything, such as a name or a path, which is kept as it is
    {year}    four digits
    {names}   a list from `some`, kept as it is but for its "and 3 more"
    {n}       a number, which takes the language's separators
    {month}   a month, or several
    {phrase}  other messages, perhaps in a list, which are translated in turn

A sentence that fits no message stays in English.
"""

import calendar
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

from babel import Locale
from babel.messages.pofile import read_po

BLANK = re.compile(r"\{(text|year|names|n|month|phrase)\d*\}")
SENTENCE_END = re.compile(r"(?<=\.)(?<!\bP\.)(?<!\bal\.) ")
SCRIPT = "script"
"""The context of the messages of the page's script, which fills in their blanks itself."""
NUMBER = r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?%?"

_LOCALES = {"en": "en", "fr": "fr", "pt": "pt_PT", "es": "es"}  # Angola and Mozambique write numbers as Portugal does
_MONTH = "|".join([*calendar.month_name[1:], *calendar.month_abbr[1:]])
_PATTERNS = {
    "year": r"\d{4}",
    "n": rf"(?:{NUMBER}(?: [mb]illion)?|[-+]?nan%?|[-+]?inf%?)",
    "month": rf"(?:{_MONTH})(?:(?:, |–)(?:{_MONTH}))*",
}
_SEMICOLON = re.compile("; ")
_COMMA = re.compile(",? and |, ")
_PLAIN_END = re.compile(r"([\d)%]| more)\.$")
_MOST_PIECES = 16  # the separators within one item or sentence, its names' included


def to_translate(text: str) -> str:
    """Marks a text for the catalogues, where it is made too far from where it is shown."""
    return text


@dataclass(frozen=True)
class _Message:
    english: str
    translation: str

    @cached_property
    def words(self) -> list[str]:
        """What stands around the blanks."""
        return BLANK.split(self.english)[::2]

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        blanks = [f"(?P<{blank[0][1:-1]}>{_PATTERNS.get(blank[1], '.*')})" for blank in BLANK.finditer(self.english)]
        return re.compile("".join(map(str.__add__, map(re.escape, self.words), [*blanks, ""])), re.DOTALL)

    def fits(self, text: str) -> bool:
        words = self.words
        is_likely = text.startswith(words[0]) and text.endswith(words[-1]) and all(part in text for part in words)
        return is_likely and bool(self.pattern.fullmatch(text))

    def values(self, text: str) -> dict[str, str]:
        """Of a text that fits."""
        match = self.pattern.fullmatch(text)
        assert match is not None
        return match.groupdict()

    @property
    def is_a_frame(self) -> bool:
        return "{phrase}" in self.english and not any(letter.isalpha() for letter in "".join(self.words))

    @property
    def looseness(self) -> int:
        """Of two messages with as many words, the one with the narrower blanks is tried first."""
        return sum({"year": 0, "month": 0, "n": 1}.get(kind, 2) for kind in BLANK.findall(self.english))

    @cached_property
    def weight(self) -> int:
        return sum(map(len, self.words))


@dataclass(frozen=True)
class _Reading:
    """One way to cut the start of a text into messages."""

    unmatched: int = 0
    weight: int = 0
    pieces: tuple[tuple[str, _Message | None, str], ...] = ()
    """Each piece, its message, and the separator after it."""

    @property
    def cost(self) -> tuple[int, int, int]:
        return self.unmatched, -self.weight, len(self.pieces)


class Language:
    def __init__(self, code: str) -> None:
        self.code = code
        self.locale = Locale.parse(_LOCALES[code])
        self.script: dict[str, str] = {}
        self._fixed: dict[str, _Message] = {}
        self._with_blanks: list[_Message] = []
        self._translated: dict[str, str] = {}
        if code != "en":
            self._read_catalogue()

    def _read_catalogue(self) -> None:
        with files(__package__).joinpath(f"locales/{self.code}.po").open("rb") as file:
            entries = [entry for entry in read_po(file) if entry.id and entry.string and not entry.fuzzy]
        for entry in entries:
            message = _Message(str(entry.id), str(entry.string))
            if entry.context == SCRIPT:
                self.script[message.english] = message.translation
            elif BLANK.search(message.english):
                self._with_blanks.append(message)
            else:
                self._fixed[message.english] = message
        self._with_blanks.sort(key=lambda message: (-message.weight, message.looseness))

    @property
    def tag(self) -> str:
        """As browsers know it."""
        return str(self.locale).replace("_", "-")

    def translate(self, text: str) -> str:
        """Of the project's own sentences, or of a phrase or a list of them. Never pass it a user's text alone."""
        if self.code == "en":
            return text
        if text not in self._translated:
            self._translated[text] = text  # which ends the search if a message is no more than a blank for itself
            self._translated[text] = self._prose(text) if text.endswith(".") else self._phrase(text)
        return self._translated[text]

    def term(self, name: str) -> str:
        """A heading, which may be a stored name such as `odds_ratio`. One that is not known stays as it is."""
        words = name if " " in name else name.replace("_", " ")
        translated = self.translate(words)
        return name if translated == words else translated

    def numbers(self, text: str) -> str:
        """A text of figures, with this language's separators."""
        if self.code == "en":
            return text
        if match := re.fullmatch(rf"({NUMBER}) ([mb]illion)", text):
            return f"{self.numbers(match[1])}\N{NO-BREAK SPACE}{self.translate(match[2])}"
        return text.translate(self._symbols)

    @cached_property
    def _symbols(self) -> dict[int, str]:
        symbols = self.locale.number_symbols["latn"]
        percent = self.locale.percent_formats[None].suffix[0]
        return {ord(","): symbols["group"], ord("."): symbols["decimal"], ord("%"): percent}

    def _prose(self, text: str) -> str:
        reading = self._cut(text, SENTENCE_END)
        return " ".join(self._filled(message, piece) if message else piece for piece, message, _ in reading.pieces)

    def _phrase(self, text: str) -> str:
        """A term is known in either letter case."""
        if text in self._fixed:
            return self._fixed[text].translation
        if message := self._fixed.get(text[:1].swapcase() + text[1:]):
            first = message.translation[0]
            return (first.upper() if text[0].isupper() else first.lower()) + message.translation[1:]
        items, more = self._without_more(text)
        translated = ""
        for piece, message, separator in self._cut(items, _SEMICOLON if "; " in items else _COMMA).pieces:
            translated += self._filled(message, piece) if message else piece
            translated += f" {self.translate('and')} " if message and separator.endswith(" and ") else separator
        return translated + more

    def _without_more(self, text: str) -> tuple[str, str]:
        """A list, and its ending in this language."""
        match = re.fullmatch(r"(.*[^,]) (and \d+ more)", text, re.DOTALL)
        return (match[1], f" {self.translate(match[2])}") if match else (text, "")

    def _cut(self, text: str, separator: re.Pattern[str]) -> _Reading:
        """Names hold separators too, so the cut is that at which messages account for the most."""
        gaps = [*(match.span() for match in separator.finditer(text)), (len(text), len(text))]
        starts = [0, *(end for _, end in gaps)]
        best = [_Reading()]
        ended: set[int] = set()  # the starts of the sentences that have plainly ended, and must swallow no other
        for last, (end, resume) in enumerate(gaps):
            readings = []
            for first in {0, *range(max(last - _MOST_PIECES, 0), last + 1)} - ended:
                piece = text[starts[first] : end]
                message = self._sentence(piece) if separator is SENTENCE_END else self._item(piece, piece == text)
                if message and _PLAIN_END.search(piece):
                    ended.add(first)
                if message or first == last:
                    before = best[first]
                    pieces = (*before.pieces, (piece, message, text[end:resume]))
                    weight = before.weight + (message.weight if message else 0)
                    readings.append(_Reading(before.unmatched + (message is None), weight, pieces))
            best.append(min(readings, key=lambda reading: reading.cost))
        return best[-1]

    def _sentence(self, piece: str) -> _Message | None:
        return self._fixed.get(piece) or next((message for message in self._sentences if message.fits(piece)), None)

    def _item(self, piece: str, is_whole: bool) -> _Message | None:
        """Neither a mere word nor a mere frame for one is sought in a list, where it could be a part of a name."""
        if " " in piece and piece in self._fixed:
            return self._fixed[piece]
        return next((one for one in self._phrases if one.fits(piece) and (is_whole or not one.is_a_frame)), None)

    @cached_property
    def _sentences(self) -> list[_Message]:
        return [message for message in self._with_blanks if message.english.endswith(".")]

    @cached_property
    def _phrases(self) -> list[_Message]:
        return [message for message in self._with_blanks if not message.english.endswith(".")]

    def _filled(self, message: _Message, text: str) -> str:
        values = message.values(text)
        return BLANK.sub(lambda blank: self._value(blank[1], values[blank[0][1:-1]]), message.translation)

    def _value(self, kind: str, text: str) -> str:
        match kind:
            case "n":
                return self.numbers(text)
            case "names":
                return "".join(self._without_more(text))
            case "month":
                return re.sub(_MONTH, lambda month: self._months[month[0]], text)
            case "phrase":
                return self.translate(text)
        return text

    @cached_property
    def _months(self) -> dict[str, str]:
        def pairs(english: Iterable[str], width: str) -> dict[str, str]:
            return {name: self.locale.months["format"][width][month] for month, name in enumerate(english, 1)}

        return pairs(calendar.month_abbr[1:], "abbreviated") | pairs(calendar.month_name[1:], "wide")


@cache
def language_of(code: str) -> Language:
    return Language(code)
