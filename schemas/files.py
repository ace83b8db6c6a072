"""Settings that point at a user's file and say how to read it."""

import codecs
import os
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from malariacube.schemas.base import Block, Location, UnitId


def _fraction_as_text(value: Any) -> Any:
    """A fourth decimal keeps 1.234 from being read as thousands."""
    return re.sub(r"\.\d{3}$", r"\g<0>0", str(value)) if isinstance(value, float) else value


_Month = Annotated[int, Field(ge=1, le=12)]
Cell = Annotated[UnitId, BeforeValidator(_fraction_as_text)]
"""Text or a number, as a table's cell would hold it."""


class File(Block):
    """A file. A bare path may stand for the whole block."""

    path: Location
    """A path or a URL. A relative path starts at the settings file."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, File) and not isinstance(value, cls):
            return value.model_dump(exclude_unset=True)
        return {"path": value} if isinstance(value, str | os.PathLike) else value


class TextFile(File):
    """A file that holds text."""

    encoding: str | None = None
    """The text's encoding, such as `cp1251`, where it is not UTF-8, UTF-16 or Western European."""

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, value: str | None) -> str | None:
        try:
            codecs.lookup(value or "utf-8")
            "a".encode(value or "utf-8")
        except LookupError:
            raise ValueError("is not a known text encoding") from None
        return value


class AliasFile(TextFile):
    """A table of `name, unit_id` and optionally `within`, which says what unit each of a table's names stands for."""

    columns: dict[str, str] = {}
    """The file's own name for a column, such as `{name = "Spelling"}`."""
    only: dict[str, Cell | tuple[Cell, ...]] = {}
    """Read only the rows with these values."""
    sheet: str | None = None
    """The sheet of a workbook, where several could be meant."""


class TableFile(TextFile):
    """A table: separated text, a workbook, Parquet, JSON, or the attributes of boundaries.

    `{year}` or `*` in the path stands for several files, which are read as one table.
    """

    columns: dict[str, str | tuple[str, ...]] = {}
    """The file's own name for a column, such as `{unit_id = "District"}`. A list of columns of counts is added up."""
    constants: dict[str, Cell] = {}
    """The value of a column that the file lacks, such as `{species = "pf", year = 2020}`."""
    only: dict[str, Cell | tuple[Cell, ...]] = {}
    """Read only the rows with these values, such as `{Indicator = "Confirmed cases"}`."""
    without: dict[str, Cell | tuple[Cell, ...]] = {}
    """Leave out the rows with any of these values, such as `{County = "Kenya"}`."""
    ignore: tuple[str, ...] = ()
    """Columns to pass over, such as a `Date` that says when the table was made."""
    fill_down: tuple[str, ...] = ()
    """Columns in which a blank cell repeats the one above it."""
    add_up: bool | tuple[str, ...] = ()
    """Add up the rows that differ only in these columns, such as `["Age", "Sex"]`. `true` adds up all rows of one
    unit, period and species, and so cannot tell when a row was entered twice."""
    within: tuple[str, ...] | None = None
    """The columns that name the places in which a row's unit lies, such as `["Province"]`, which keep the months
    of namesakes apart. By default they are told by their headings."""
    aliases: AliasFile | None = None
    """A table that gives the `unit_id` for each `name` that the boundaries spell otherwise."""
    mixed: Literal["both", "pf", "pv", "neither"] = "both"
    """The species that a mixed infection counts as a case of."""
    sheet: str | None = None
    """The sheet of a workbook, or the layer of boundaries, where several could be meant. `{year}` or `*` in it stands
    for several sheets."""
    separator: str | None = Field(None, min_length=1, max_length=1)
    """The character between cells. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is detected, and a number that could be read both ways is refused."""
    dash: Literal["unknown", "zero"] | None = None
    """What a dash in place of a count means. By default it is unknown, unless the file shows that it is zero."""
    multiplier: float | None = Field(None, gt=0)
    """What counts and populations are multiplied by, such as 1000 for thousands. By default their headings say."""
    cumulative: bool | None = None
    """Whether the counts are running totals. By default they are if the file says so and they never fall."""
    percent: bool | None = None
    """Whether shares, such as a prevalence and its bounds, are in per cent. By default they are if the file says so
    and some pass 1."""
    counts: bool = False
    """Read the counts as counts, though the file speaks of rates or of prevalence."""
    months_covered: dict[int, tuple[_Month, _Month]] = {}
    """The first and the last month that a year's counts cover, such as `{2023 = [1, 6]}`. The year then follows
    `missing_months`. `[1, 12]` says that it is whole, whatever the file's title says."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 01/02/2020 is in February (`dmy`) or January (`mdy`), where the other dates do not show it."""
    calendar: Literal["gregorian", "ethiopian"] | None = None
    """The calendar of the table's dates. By default it is Gregorian, unless the months have Ethiopian names."""
    year_starts: int | None = Field(None, ge=1, le=12)
    """The Gregorian month in which the table's years start, such as 7 for July to June. A year that starts by July
    is published as the year in which it starts, and any other as the year in which it ends."""
    week_starts: Literal["monday", "sunday"] | None = None
    """The first day of numbered weeks, which decides whether a year has 52 or 53. By default codes such as `2015W1`
    are ISO's, and bare numbers may be of either calendar."""
    missing_months: Literal["refuse", "unknown", "zero", "scale"] = "refuse"
    """For a year that lacks a month, a week or a quarter: stop, take the year as unknown, take what is missing as
    zero, or scale the rest up to a whole year."""

    @field_validator("months_covered")
    @classmethod
    def _in_order(cls, months: dict[int, tuple[int, int]]) -> dict[int, tuple[int, int]]:
        if any(first > last for first, last in months.values()):
            raise ValueError("must give the first month before the last")
        return months
