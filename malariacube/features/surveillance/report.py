"""The report's sections on raw reports and time series."""

import pandas as pd

from malariacube.features.surveillance.series_picture import series_svg
from malariacube.report.section import Drawing, Section
from malariacube.schemas.base import SPECIES_NAMES

_PER_PICTURE = 24
_MOST_PANELS = 72
_MOST_LISTED = 30


def audit_section(audit: pd.DataFrame) -> Section:
    used = audit[audit["status"] == "used"]
    excluded = audit[audit["status"] == "excluded"]
    states = ", ".join(f"{count:,} {status}" for status, count in audit["status"].value_counts().items())
    top = used[used["level"] == used["level"].min()]
    paragraphs = [
        f"audit.csv has a line for each report and species: {states}. "
        f"At the coarsest level and over all years, {top['confirmed'].sum():,.0f} confirmed and "
        f"{top['unconfirmed'].sum():,.0f} unconfirmed cases are adjusted to {top['cases'].sum():,.0f}.",
        "The first table shows where the inputs came from."
        + f" The second lists exclusions, up to {_MOST_LISTED}." * bool(len(excluded)),
    ]
    inputs = {name.replace("_", " "): used[f"{name}_from"] for name in ("species_share", "positivity", "completeness")}
    origins = pd.DataFrame(inputs | {"care-seeking": used["seeking_from"]}).fillna("not needed")
    origins = origins.melt(var_name="Input", value_name="From").groupby(["Input", "From"]).size()
    listed = excluded[["unit_id", "year", "species", "row", "reason"]].head(_MOST_LISTED)
    tables = [origins.reset_index(name="Reports"), listed.set_axis(["Unit", "Year", "Species", "Row", "Why"], axis=1)]
    return Section("Raw reports", paragraphs, tables=[table for table in tables if len(table)])


def series_section(series: pd.DataFrame, draws: int) -> Section:
    """The series with their bands and the counts that they were fitted to. Of many, the coarsest and the largest."""
    pictures = []
    for species, rows in series.groupby("species"):
        panels = [unit_rows for _, unit_rows in rows.groupby(["level", "unit_id"], sort=False)]
        if len(panels) > _MOST_PANELS:
            panels = sorted(panels, key=lambda rows: (rows["level"].iloc[0], -rows["cases"].sum()))[:_MOST_PANELS]
        caption = (
            f"{SPECIES_NAMES[str(species)]} cases a year: the series and its 95% band, and the counts with bounds."
        )
        for start in range(0, len(panels), _PER_PICTURE):
            pictures.append(Drawing(caption, series_svg(panels[start : start + _PER_PICTURE])))
    text = f"Each series has {draws:,} draws, and replicate k is raked to draw k. series.csv names each one's model."
    paragraphs = [text]
    if series.groupby(["species", "level"])["unit_id"].nunique().groupby("species").sum().max() > _MOST_PANELS:
        paragraphs.append(f"At most {_MOST_PANELS} series of a species are drawn, and series.csv has them all.")
    return Section("Time series", paragraphs, pictures)
