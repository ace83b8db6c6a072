"""Go by what a file says its numbers are: thousands, rates, a prevalence or per cent.

A qualifier is applied where it is certain. Otherwise the table is refused or doubted, with the setting that settles it.
"""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.captions import Caption, Place
from malariacube.readers.tables.dating import is_date_heading
from malariacube.readers.tables.spelling import is_rate
from malariacube.readers.vocabulary import is_called, says, without
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile

_MAGNITUDES = {"millions": 1e6, "thousands": 1e3}


@dataclass
class Qualifiers:
    """Of one file or sheet, whose `cells` are long and still text."""

    cells: pd.DataFrame
    schema: pa.DataFrameSchema
    titles: dict[str, str]
    captions: list[Caption]
    file: TableFile
    findings: Findings

    def __post_init__(self) -> None:
        self._units: dict[str, str] = {}
        """What each column of numbers was read as, for the account."""
        self._scales: dict[str, pd.Series | float] = {}

    def headings(self, name: str) -> pd.Series:
        """The heading that each row's value stood under, as the file writes it."""
        if (column := layout.heading_of(name)) in self.cells:
            return layout.each(self.cells[column], lambda heading: self.titles.get(heading, heading))
        return pd.Series(self.titles.get(name, ""), self.cells.index)

    def speaking_of(self, name: str, *terms: str) -> Caption | None:
        """The nearest words that say this of a column. Those that another column's heading explains do not count."""

        def speaks(text: str) -> bool:
            return says(without(text, "denominator") if terms[0] in _MAGNITUDES else text, *terms)

        if heading := next(filter(speaks, self.headings(name).unique()), None):
            return Caption(Place.HEADING, heading)
        others = self._other_headings(name)
        if any(map(speaks, others)) or ("denominator" in terms and any(map(is_rate, others))):
            return None
        ordered = sorted(self.captions, key=lambda caption: list(Place).index(caption.place))
        return next((caption for caption in ordered if speaks(caption.text)), None)

    def is_certain(self, caption: Caption, name: str) -> bool:
        """Whether the words can be about no other numbers than this column's."""
        is_alone = not self._other_headings(name) or self._has_bare_heading(name)
        return caption.place == Place.HEADING or (caption.is_of_whole_table and is_alone)

    def in_own_unit(self, name: str, numbers: pd.Series) -> pd.Series:
        """Counts as counts, and shares as proportions. Bounds follow their value."""
        if name not in layout.number_columns(self.schema) or numbers.isna().all():
            return numbers
        value = layout.value_of(name) if layout.value_of(name) in self._scales else name
        if layout.is_share(name, self.schema.columns[name]):
            if value not in self._scales:
                self._scales[name] = 100 if self._is_percent(name, numbers) else 1
                self._units[name] = "per cent" if self._scales[name] == 100 else "proportions"
            return numbers / self._scales[value]
        if name not in self.counts and "population" not in name:
            return numbers
        if value not in self._scales:
            self._scales[name] = self._multipliers(name)
            if name in self.counts and not self.file.counts:
                self._doubt_counts(name, numbers)
        return numbers * self._scales[value]

    def note_columns(self) -> None:
        """Say which heading each column was read from, and in what unit."""
        readings = []
        for name in (name for name in self.schema.columns if name in self.cells and len(self.cells)):
            headings = [f'"{heading}"' for heading in self.headings(name).unique() if heading]
            unit = f" as {self._units[name]}" if name in self._units else ""
            if headings and (unit or headings != [f'"{name}"']):
                readings.append(f"`{name}` from {some(headings, 3)}{unit}")
        if readings:
            self.findings.note(f"{self.file.path}: took {'; '.join(readings)}.")

    @cached_property
    def counts(self) -> list[str]:
        return [name for name in layout.count_columns(self.schema) if not is_rate(name)]

    @cached_property
    def _number_headings(self) -> dict[str, str]:
        labels = layout.key_columns(self.schema)
        names = [name for name in layout.file_columns(self.cells) if name in self.titles and name not in labels]
        measured = [name for name in names if not is_date_heading(name) and not says(name, "code")]
        return {name: self.titles[name] for name in measured if layout.holds_numbers(self.cells[name])}

    def _other_headings(self, name: str) -> list[str]:
        return [title for other, title in self._number_headings.items() if layout.value_of(other) != name]

    def _has_bare_heading(self, name: str) -> bool:
        """Such as "Value", which leaves it to other words to say what the numbers are."""
        return is_called(self.titles.get(name, ""), "heading.value")

    def _multipliers(self, name: str) -> pd.Series | float:
        self._units[name] = "people" if "population" in name else "counts"
        if self.file.multiplier:
            self._units[name] += f" × {self.file.multiplier:,g}"
            return self.file.multiplier
        for word, multiplier in _MAGNITUDES.items():
            if not (caption := self.speaking_of(name, word)) or self._is_about_others(caption, name):
                continue
            if caption.place == Place.HEADING:
                self._units[name] = word
                return layout.each(self.headings(name), _multiplier_in).astype(float)
            if caption.place == Place.COLUMN and self.is_certain(caption, name):
                self._units[name] = word
                return multiplier
            remedy = f"If `{name}` is in {word}, set `multiplier = {multiplier:.0f}`, and otherwise `multiplier = 1`"
            self._object(caption, f"speaks of {word}", remedy, refuse=self.is_certain(caption, name))
            break
        return 1

    def _is_about_others(self, caption: Caption, name: str) -> bool:
        """As "Population in thousands" is, beside cases."""
        subjects = {term for term in ("people", "cases") if says(caption.text, term)}
        subject = "people" if "population" in name else "cases"
        return caption.place != Place.HEADING and bool(subjects) and subject not in subjects

    def _doubt_counts(self, name: str, numbers: pd.Series) -> None:
        """Some sources call their counts "incidence", so such a word needs fractions too for a refusal."""
        is_fractional = (numbers[numbers > 0] % 1 > 0).mean() > 0.5
        is_survey = "examined" in self.schema.columns
        says_cases = any(says(heading, "cases", "confirmed") for heading in self.headings(name).unique())
        for terms in (("denominator",), ("prevalence",), ("rate", "percent")):
            if not (caption := self.speaking_of(name, *terms)):
                continue
            is_explicit = terms == ("denominator",)
            is_nearby = caption.place == Place.HEADING or (
                caption.place == Place.COLUMN and self._has_bare_heading(name)
            )
            names_measure = says(caption.text, "incidence", "prevalence") or caption.is_of_whole_table
            is_likely = is_explicit or (is_fractional and not says_cases and names_measure)
            if not is_nearby and (is_survey or not is_likely):
                continue
            if says(caption.text, "prevalence"):
                cause = f"speaks of prevalence, but `{name}` must be counts"
                remedy = "Name the table under `[prevalence]`, with this column as `prevalence`"
            else:
                cause = f"speaks of rates, but `{name}` must be counts"
                remedy = "Name the column of counts in `columns`, or multiply each rate by its population"
            refuse = self.is_certain(caption, name) and (is_explicit or is_fractional)
            self._object(caption, cause, f"{remedy}. If they are counts after all, set `counts = true`", refuse=refuse)
            return

    def _is_percent(self, name: str, numbers: pd.Series) -> bool:
        """Proportions are often headed "%" too, so the word alone does not settle it."""
        if self.file.percent is not None:
            return self.file.percent
        if not (caption := self.speaking_of(name, "percent")):
            return False
        if (numbers > 1).any():
            return self.is_certain(caption, name)
        has_counts = "positive" in self.cells and (self.cells["positive"] != "").all()
        if (numbers > 0).any() and not has_counts:
            most = numbers.max()
            cause = f"speaks of per cent, but no `{name}` passes 1"
            remedy = f"If {most:g} means {most:g}%, set `percent = true`, and if {100 * most:g}%, `percent = false`"
            self._object(caption, cause, remedy, refuse=name == "prevalence" and self.is_certain(caption, name))
        return False

    def _object(self, caption: Caption, cause: str, remedy: str, *, refuse: bool) -> None:
        if refuse:
            self.findings.problem(self.file.path, f"{caption} {cause}", remedy)
        else:
            self.findings.doubt(f"{self.file.path}: {caption} {cause}. {remedy}.")


def _multiplier_in(heading: str) -> float:
    words = without(heading, "denominator")
    return next((multiplier for word, multiplier in _MAGNITUDES.items() if says(words, word)), 1)
