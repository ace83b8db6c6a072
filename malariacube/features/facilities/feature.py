"""`[facilities]` in a run: the table `facilities`, and a section of the report."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.features.base import Checkpoints, Feature, Reading
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.surveys import finest_units
from malariacube.readers.tables.table import read_table
from malariacube.report.section import Drawing, Section, outline_figure
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.facilities import FacilitiesFile
from malariacube.schemas.tables import text

PLACED = "placed"
NO_COORDINATES = "no coordinates"
OUTSIDE = "outside the units"
_FACILITIES = pa.DataFrameSchema(
    {
        "facility_id": text(required=False, blank=True),
        "name": text(),
        "type": text(required=False, blank=True),
        "latitude": pa.Column(float, nullable=True),
        "longitude": pa.Column(float, nullable=True),
    }
)


class Facilities(Feature):
    blocks = ("facilities",)

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        file = self.settings.facilities
        assert file is not None
        self.table = reading.table(file, lambda _, units, findings: place_facilities(file, units, findings))

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        assert self.table is not None
        run.tables["facilities"] = self.table
        run.sections.append(facilities_section(self.table, self.units.table))


def place_facilities(file: FacilitiesFile, units: Units, findings: Findings) -> pd.DataFrame:
    """Every row of the file, with the finest unit that holds it and a `status`."""
    table = read_table(file, _FACILITIES, findings)[list(_FACILITIES.columns)]
    units = units.newest.units if units.newest else units
    lon, lat = table["longitude"].to_numpy(), table["latitude"].to_numpy()
    located = np.isfinite(lon + lat) & ((lon != 0) | (lat != 0))  # lists of facilities write 0, 0 for none
    unit = np.full(len(table), -1)
    unit[located] = finest_units(units, lon[located], lat[located], file.max_distance_km)
    outside = located & (unit < 0)
    swapped = outside.copy()
    swapped[outside] = finest_units(units, lat[outside], lon[outside], file.max_distance_km) >= 0
    names = table["name"] + " (row " + table.index.astype(str) + ")"
    if not located.all():
        findings.warn(f"{file.path}: facilities {some(names[~located])} have no coordinates, so they are in no unit.")
    if (outside & ~swapped).any():
        findings.warn(f"{file.path}: facilities {some(names[outside & ~swapped])} lie outside the units.")
    if swapped.any():
        findings.warn(
            f"{file.path}: facilities {some(names[swapped])} lie outside the units, but would lie inside if their "
            "latitude and longitude were swapped."
        )
    holders = pd.DataFrame(units.table[["unit_id", "level", "name"]]).reindex(unit).set_axis(table.index)
    status = np.select([~located, outside], [NO_COORDINATES, OUTSIDE], PLACED)
    placed = {"unit_id": holders["unit_id"], "level": holders["level"].astype("Int64"), "unit_name": holders["name"]}
    return table.assign(**placed, status=status).reset_index(drop=True)


def facilities_section(facilities: pd.DataFrame, units: gpd.GeoDataFrame) -> Section:
    placed = facilities[facilities["status"] == PLACED]
    others = facilities[facilities["status"] != PLACED]
    paragraphs = [f"{len(placed):,} of {len(facilities):,} facilities were placed in a unit by their coordinates."]
    figure, axis, _ = outline_figure(units)
    axis.scatter(placed["longitude"], placed["latitude"], s=7, color="#1a3a7c", linewidths=0)
    tables = [others[["name", "status", "latitude", "longitude"]]] if len(others) else []
    return Section("Health facilities", paragraphs, [Drawing.of("The facilities that were placed.", figure)], tables)
