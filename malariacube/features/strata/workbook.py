"""One workbook of a finished release: a row for each district, and a sheet that explains each column."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from malariacube.report.cells import cell_of
from malariacube.report.flags import flag_in_words
from malariacube.report.language import Language
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.metrics import describe
from malariacube.store.gate import HELD
from malariacube.store.headline import roughness
from malariacube.store.release import Release

_KEYS = ["level", "unit_id"]
_ESTIMATES = ("population", "population_under5", "cases", "incidence", "prevalence", "deaths")
_BOUNDS = {"lower": "lower bound", "upper": "upper bound"}
_SEASON_MONTHS = 4
_WHOLE = "#,##0"
_PERCENT = "0%"
_CHANGE = "+0.0%;-0.0%;0.0%"
_FONT = "Calibri"


@dataclass(frozen=True)
class SheetColumn:
    heading: str
    meaning: str
    """Both are in English, and are translated as they are written."""
    values: pd.Series
    """By level and unit id, in the sheet's language."""
    number_format: str = "@"


@dataclass(frozen=True)
class DistrictSheet:
    """The columns are those for which the release has a table."""

    release: Release
    species: str
    year: int
    language: Language

    @cached_property
    def districts(self) -> pd.DataFrame:
        """The units that hold no other, with their parent's name."""
        units = pd.DataFrame(self.release.boundaries.drop(columns="geometry")).set_index(_KEYS)
        parents = pd.MultiIndex.from_frame(units[["parent_level", "parent_id"]])
        return units.assign(parent=units["name"].reindex(parents).to_numpy())[~units.index.isin(parents)]

    def columns(self) -> list[SheetColumn]:
        parts = self._names, self._estimates, self._strata, self._trend, self._season, self._rules, self._grounds
        return [column for part in parts for column in part()]

    def _rows(self, table: str) -> pd.DataFrame | None:
        if table not in self.release.tables:
            return None
        rows = self.release.table(table).set_index(_KEYS)
        rows = rows[rows["species"].isin([self.species, "both"])]
        return rows if len(rows) else None

    @cached_property
    def _unit_rows(self) -> pd.DataFrame:
        units = self.release.units
        return units[(units["species"] == self.species) & (units["year"] == self.year)].set_index(_KEYS)

    def _names(self) -> Iterator[SheetColumn]:
        districts = self.districts
        yield SheetColumn("District", "Its name in the boundary file.", districts["name"])
        yield SheetColumn("Within", "The unit that holds it.", districts["parent"])
        yield SheetColumn("Code", "Its id in the boundary file.", districts.index.to_frame()["unit_id"])

    def _estimates(self) -> Iterator[SheetColumn]:
        for metric in map(describe, _ESTIMATES):
            rows = self._unit_rows[self._unit_rows["metric"] == metric.name]
            if len(rows):
                heading = f"{metric.label}, {self.year}" + f" ({metric.unit})" * (metric.kind == "rate")
                meaning = f"The estimate for {self.year}, in {metric.unit}."
                number_format = "#,##0.0" if metric.kind == "rate" else _WHOLE
                yield SheetColumn(heading, meaning, rows["value"] * metric.scale, number_format)
                if metric.has_interval:
                    yield from _bounds(metric.label, rows[list(_BOUNDS)] * metric.scale, number_format)

    def _strata(self) -> Iterator[SheetColumn]:
        if (rows := self._rows("strata")) is None:
            return
        likeliest = rows[rows["most_likely"]]
        first, last = rows[["from_year", "to_year"]].iloc[0]
        for metric in map(describe, rows.columns.intersection(["incidence", "prevalence", "mortality"])):
            meaning = f"The mean that was classified, in {metric.unit}."
            yield SheetColumn(
                f"{metric.label}, mean of {first}–{last}", meaning, likeliest[metric.name] * metric.scale, "#,##0.0"
            )
        meaning = f"The most likely stratum, on the district's mean from {first} to {last}."
        block = self.release.manifest.settings["strata"]
        name_of = str if block["names"] else self.language.translate
        yield SheetColumn("Stratum", meaning, likeliest["stratum"].map(name_of))
        meaning = f"Whether no stratum has a probability of {block['sure']:.0%}."
        yield SheetColumn("Too close to call", meaning, self._yes_or_no(likeliest["too_close"]))
        for stratum, of_stratum in rows.groupby("stratum", sort=False):
            meaning = "The share of the replicates that put the district in this stratum."
            yield SheetColumn(f"Probability: {name_of(str(stratum))}", meaning, of_stratum["probability"], _PERCENT)

    def _trend(self) -> Iterator[SheetColumn]:
        if (rows := self._rows("trend")) is None:
            return
        first, last = rows[["from_year", "to_year"]].iloc[0]
        meaning = "The yearly change in incidence. It is the median over all pairs of years."
        yield SheetColumn(f"Trend, {first}–{last}", meaning, rows["value"], _CHANGE)
        yield from _bounds("Trend", rows, _CHANGE)
        meaning = "The share of the replicates in which the trend is upward."
        yield SheetColumn("Probability of a rise", meaning, rows["probability_of_rise"], _PERCENT)

    def _season(self) -> Iterator[SheetColumn]:
        if (rows := self._rows("peaks")) is None:
            return
        headings = {
            "cases": ("Cases in the peak four months", "First month of the peak of cases"),
            "rain": ("Rain in the peak four months", "First month of the peak of rain"),
        }
        for measure, peaks in rows[rows["months"] == _SEASON_MONTHS].groupby("measure"):
            share, start = headings[str(measure)]
            peaks = peaks[~peaks.index.duplicated()]
            meaning = (
                "The largest share of the year's total in four months in a row. "
                "Where it is blank, a rule takes the season of the unit that holds the district."
            )
            yield SheetColumn(share, meaning, peaks["share"], _PERCENT)
            months = dict(self.language.locale.months["format"]["wide"])
            yield SheetColumn(start, "Where those four months begin.", peaks["start"].map(months))

    def _rules(self) -> Iterator[SheetColumn]:
        if (rules := self._rows("rules")) is None:
            return
        for name, rows in rules.groupby("rule", sort=False):
            answers = self._yes_or_no(rows["qualifies"]).where(
                rows["probability"].notna(), self.language.translate("unknown")
            )
            meaning = "Whether the district meets the rule in at least half of the replicates."
            yield SheetColumn(f"{name}: qualifies", meaning, answers)
            meaning = "The share of the replicates in which it meets the rule."
            yield SheetColumn(f"{name}: probability", meaning, rows["probability"], _PERCENT)
            yield SheetColumn(f"{name}: people", "Its people, if it qualifies.", rows["people"], _WHOLE)
            yield SheetColumn(
                f"{name}: children", "Its children under five, if it qualifies.", rows["children"], _WHOLE
            )
            if rows["cost"].notna().any():
                yield SheetColumn(
                    f"{name}: cost", "The unit cost times the people or children covered.", rows["cost"], _WHOLE
                )

    def _grounds(self) -> Iterator[SheetColumn]:
        if "facilities" in self.release.tables:
            counts = self.release.table("facilities").groupby(_KEYS).size().reindex(self.districts.index, fill_value=0)
            yield SheetColumn(
                "Facilities", "The health facilities whose coordinates lie in the district.", counts, _WHOLE
            )
        if (years := self._rows("years")) is not None:
            reported = years.loc[years["year"] == self.year, "months_reported"]
            meaning = "How many months of the year have a count. The others are estimated."
            yield SheetColumn("Months reported", meaning, reported[~reported.index.duplicated()], "0.#")
        cases = self._unit_rows[self._unit_rows["metric"] == "cases"]
        if "evidence" in cases:
            meaning = "The strongest evidence that the district has for the year."
            yield SheetColumn(
                "What the estimate rests on", meaning, cases["evidence"].astype(object).map(self.language.translate)
            )
        words = self._unit_rows["flag"].str.split().explode().dropna()
        words = words.map(lambda flag: flag_in_words(flag, self.language))
        flags = words.groupby(_KEYS).agg(lambda texts: "; ".join(texts.unique()))
        yield SheetColumn("Flags", "Reasons to read the district's figures with care.", flags)

    def _yes_or_no(self, holds: pd.Series) -> pd.Series:
        return holds.map({True: self.language.translate("yes"), False: self.language.translate("no")})


def _bounds(label: str, rows: pd.DataFrame, number_format: str) -> Iterator[SheetColumn]:
    meaning = "One end of the 95% interval. Bounds cannot be added up over districts."
    for column, words in _BOUNDS.items():
        yield SheetColumn(f"{label}: {words}", meaning, rows[column], number_format)


def write_workbook(sheet: DistrictSheet, path: Path) -> None:
    book = Workbook(write_only=True)
    columns = sheet.columns()
    _write_districts(book, columns, sheet)
    _write_notes(book, columns, sheet)
    book.save(path)


def _write_districts(book: Workbook, columns: list[SheetColumn], sheet: DistrictSheet) -> None:
    districts = sheet.districts.index
    page = book.create_sheet(sheet.language.translate("Districts"))
    page.freeze_panes = "B2"
    page.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(districts) + 1}"
    page.page_setup.orientation = "landscape"
    page.print_title_rows = "1:1"
    page.print_title_cols = "A:A"
    page.row_dimensions[1].height = 78
    headings = [sheet.language.translate(column.heading) for column in columns]
    values = [column.values.reindex(districts) for column in columns]
    for number, (heading, cells) in enumerate(zip(headings, values, strict=True), 1):
        unbroken = [*heading.split(), *(value for value in cells if isinstance(value, str))]
        page.column_dimensions[get_column_letter(number)].width = min(max(max(map(len, unbroken)) + 3, 15), 45)
    page.append([_heading(page, heading) for heading in headings])
    for row in zip(*values, strict=True):
        page.append([_cell(page, value, column.number_format) for column, value in zip(columns, row, strict=True)])


def _cell(page: object, value: object, number_format: str) -> object:
    cell = cell_of(page, value, number_format)
    if isinstance(value, str):  # which would otherwise touch the number to its left
        cell.alignment = Alignment(horizontal="left", indent=1)
    return cell


def _facts(sheet: DistrictSheet) -> Iterator[tuple[str, str]]:
    manifest = sheet.release.manifest
    translate = sheet.language.translate
    replicates = manifest.settings["replicates"]
    yield translate("Name"), manifest.name
    yield translate("Release"), manifest.release
    yield translate("Species"), SPECIES_NAMES[sheet.species]
    yield translate("Replicates"), str(replicates)
    cautions = [*(warning for warning in manifest.warnings if warning.startswith(HELD)), *roughness(replicates)]
    yield from ((translate("Warning"), translate(text)) for text in cautions)
    yield from ((translate("Assumption"), translate(text)) for text in manifest.assumptions)
    yield translate("Warnings"), translate(f"The run gave {len(manifest.warnings)}. The release's report lists them.")
    if sheet.language.code != "en":
        made = "This translation was made by a language model. Where in doubt, go by the English."
        yield translate("Translation"), translate(made)


def _write_notes(book: Workbook, columns: list[SheetColumn], sheet: DistrictSheet) -> None:
    translate = sheet.language.translate
    page = book.create_sheet(translate("Notes"))
    page.page_setup.orientation = "landscape"
    page.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    page.page_setup.fitToHeight = 0
    page.column_dimensions["A"].width = 45
    page.column_dimensions["B"].width = 80
    meanings = [(translate(column.heading), translate(column.meaning)) for column in columns]
    parts = {(translate("Column"), translate("Meaning")): meanings, (translate("Source"), ""): list(_facts(sheet))}
    for headings, rows in parts.items():
        page.append([_heading(page, text) for text in headings])
        for row in rows:
            cells = [cell_of(page, text) for text in row]
            for cell in cells:
                cell.alignment = Alignment(wrap_text=True, vertical="top")
            page.append(cells)


def _heading(page: object, text: str) -> object:
    cell = cell_of(page, text)
    cell.font = Font(name=_FONT, size=11, bold=True, color="FFFFFF")
    cell.fill = PatternFill("solid", fgColor="1C2430")
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    return cell
