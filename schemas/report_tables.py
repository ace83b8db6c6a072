"""The tables of the steps from raw reports to time series."""

import pandera.pandas as pa

from malariacube.schemas.tables import CASES, LEVEL, SPECIES, YEAR, amount, count, share, text

_MAYBE = {"required": False, "blank": True}
_PLACE = {"unit_id": text(), "level": LEVEL, "parent_id": text(**_MAYBE), "region": text(**_MAYBE)}


def _divisor() -> pa.Column:
    above_zero = pa.Check.ne(0, error="must be above 0, as cases are divided by it")
    return pa.Column(float, [*share().checks, above_zero], required=False, nullable=True)


_CONFIRMED = ("microscopy_positive", "rdt_positive", "confirmed", "confirmed_pf", "confirmed_pv")
COUNTS = (*_CONFIRMED, "unconfirmed", "total_cases", "api")
"""A report needs one of these to give an estimate."""
SEEKING = ("seek_public_lower", "seek_public_upper", "seek_any_lower")
ESTIMATE = ("cases", "cases_lower", "cases_upper")

REPORTS = pa.DataFrameSchema(
    _PLACE
    | {"year": YEAR, "species": pa.Column(str, SPECIES.checks, required=False, nullable=True)}
    | {
        name: text(**_MAYBE)
        for name in ("source", "published", "indigenous", "elimination", "includes_private", "exclude", "basis")
    }
    | {name: count(**_MAYBE) for name in (*COUNTS, "microscopy_examined", "rdt_examined")}
    | {name: count(**_MAYBE) for name in ("imported", "imported_pf", "imported_pv")}
    | {name: share(**_MAYBE) for name in ("share_pf", "share_pv", "positivity", "seek_any_lower")}
    | {name: _divisor() for name in ("completeness", "seek_public_lower", "seek_public_upper")}
    | {name: amount(**_MAYBE) for name in ("population", "population_at_risk")}
)

SERIES_INPUT = pa.DataFrameSchema(
    _PLACE | dict(CASES.columns) | {"population": amount(blank=True), "population_at_risk": amount(**_MAYBE)}
)

CARE_SURVEYS = pa.DataFrameSchema(
    {"unit_id": text(), "year": YEAR, "seek_public": share(blank=True), "seek_any": share(blank=True)}
    | {f"seek_{kind}_{end}": share(**_MAYBE) for kind in ("public", "any") for end in ("lower", "upper")}
)

INDICATORS = pa.DataFrameSchema(
    {"unit_id": text(), "year": YEAR, "indicator": text(), "value": pa.Column(float, nullable=True)}
)

REGIONS = pa.DataFrameSchema({"unit_id": text(), "region": text()})

_DENSITY = pa.Column(float, pa.Check.gt(0, error="must be above 0"))
URBAN_RURAL = pa.DataFrameSchema(
    {"unit_id": text(), "urban_share": share(), "urban_density": _DENSITY, "rural_density": _DENSITY}
)
