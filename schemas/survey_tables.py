"""The tables that the survey models read."""

import pandera.pandas as pa

from malariacube.schemas.tables import LEVEL, SPECIES, YEAR, amount, count, share, text

_AGE = pa.Column(float, pa.Check.in_range(0, 150, error="must be an age in years"), nullable=True)

# `getPR` leaves the place and the counts blank where they are confidential, and the rest with them.
SURVEYS = pa.DataFrameSchema(
    {
        "latitude": pa.Column(float, nullable=True),
        "longitude": pa.Column(float, nullable=True),
        "year_start": pa.Column("Int64", YEAR.checks, nullable=True),
        "lower_age": _AGE,
        "upper_age": _AGE,
        "examined": count(blank=True),
        "positive": count(blank=True),
        "species": text(blank=True),
        "method": text(blank=True),
    }
)

AREA_PREVALENCE = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "level": LEVEL,
        "year": YEAR,
        "species": SPECIES,
        "lower_age": pa.Column(float, _AGE.checks),
        "upper_age": pa.Column(float, _AGE.checks),
        "method": text(),
        "positive": count(required=False, blank=True),
        "examined": count(required=False, blank=True),
        "prevalence": amount(required=False, blank=True),
        "prevalence_lower": amount(required=False, blank=True),
        "prevalence_upper": amount(required=False, blank=True),
    }
)

PV_SHARES = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "level": pa.Column("Int64", required=False, nullable=True),
        "year": YEAR,
        "pv_share": pa.Column(
            float, pa.Check.in_range(0, 1, include_max=False, error="must be a proportion, from 0 to below 1")
        ),
    }
)

MATCHED = pa.DataFrameSchema(
    {
        "relapse_zone": text(),
        "incidence": pa.Column(
            float, pa.Check.in_range(0, 10, error="must be cases per person-year, from 0 to 10, and not per 1,000")
        ),
        "examined": pa.Column(float, pa.Check.gt(0, error="must be above 0")),
        "prevalence": share(),
        "source": pa.Column(
            str, pa.Check.isin(["study", "polygon"], error="must be study or polygon"), required=False, nullable=True
        ),
    }
)
