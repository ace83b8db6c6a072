"""The tables that go in and come out."""

import pandera.pandas as pa

ALL_SPECIES = "all"
"""In the summary and the tables of change, the sum over the species that the run maps."""

_NOT_NEGATIVE = pa.Check.ge(0, error="must not be negative")


def text(*, required: bool = True, blank: bool = False) -> pa.Column:
    return pa.Column(str, required=required, nullable=blank)


def count(*, required: bool = True, blank: bool = False) -> pa.Column:
    """A number of events, which is not negative and may have a fraction. Months add up to a year."""
    return pa.Column(float, _NOT_NEGATIVE, required=required, nullable=blank, metadata={"adds": True})


def amount(*, required: bool = True, blank: bool = False) -> pa.Column:
    """A level, such as a population, which is not negative. Months are averaged."""
    return pa.Column(float, _NOT_NEGATIVE, required=required, nullable=blank)


def share(*, required: bool = True, blank: bool = False) -> pa.Column:
    return pa.Column(
        float, pa.Check.in_range(0, 1, error="must lie between 0 and 1"), required=required, nullable=blank
    )


YEAR = pa.Column(int, pa.Check.in_range(1900, 2200, error="must be a year between 1900 and 2200"))
SPECIES = pa.Column(str, pa.Check.isin(["pf", "pv"], error="must be pf or pv"))
LEVEL = pa.Column("Int64", _NOT_NEGATIVE, required=False, nullable=True)

POPULATION_TOTALS = pa.DataFrameSchema({"unit_id": text(), "level": LEVEL, "year": YEAR, "population": amount()})

CASES = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "level": LEVEL,
        "year": YEAR,
        "species": SPECIES,
        "cases": count(blank=True),
        "cases_lower": count(required=False, blank=True),
        "cases_upper": count(required=False, blank=True),
        "basis": text(required=False, blank=True),
    }
)

UNIT_TABLE = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "level": pa.Column(int),
        "year": YEAR,
        "species": SPECIES,
        "metric": text(),
        "value": count(),
        "lower": count(),
        "upper": count(),
        "name": text(),
        "flag": text(),
    },
    ordered=True,
)

_ANY_YEAR = pa.Column("Int64", YEAR.checks, required=False, nullable=True)
FREE_UNITS = pa.DataFrameSchema({"unit_id": text(), "level": LEVEL, "first_year": _ANY_YEAR, "last_year": _ANY_YEAR})
