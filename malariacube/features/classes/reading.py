"""The tables of `[classes]`."""

from dataclasses import dataclass

import pandas as pd

from malariacube.features.base import Reading
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import positive, read_unit_rows, refuse
from malariacube.schemas.classes import ClassSettings
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import YEAR, count, share


@dataclass(frozen=True)
class ClassTables:
    coverage: pd.DataFrame | None
    trend: pd.DataFrame | None

    @classmethod
    def read(cls, reading: Reading, block: ClassSettings) -> "ClassTables":
        return cls(reading.table(block.coverage, _read_coverage), reading.table(block.trend, _read_trend))


def _read_trend(file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    return read_unit_rows(file, {"year": YEAR, "indicator": positive()}, units, findings)


def _read_coverage(file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    shares = ("net_coverage", "spray_coverage", "pf_share", "share_at_risk")
    columns = {name: share(required=False, blank=True) for name in shares}
    columns |= {"households_sprayed": count(required=False, blank=True), "household_size": positive(required=False)}
    table = read_unit_rows(file, columns, units, findings)
    if len(table) and table[list(columns)].isna().all(axis=None):
        findings.problem(file.path, f"has no value under any of {', '.join(columns)}", "Rename the columns")
    sprayed = table["households_sprayed"].notna()
    refuse(table[sprayed & table["household_size"].isna()], "has no `household_size`", "Add it", findings)
    cause = "has both `spray_coverage` and `households_sprayed`"
    refuse(table[sprayed & table["spray_coverage"].notna()], cause, "Keep one", findings)
    return table
