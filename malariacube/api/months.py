"""`months`: screen, fill and forecast a table of monthly or weekly counts."""

import os
from collections.abc import Mapping
from typing import Any

from malariacube.features.months.from_table import MonthlyTables, monthly_tables
from malariacube.readers.settings import load
from malariacube.schemas.base import Table, table_path
from malariacube.schemas.months import MonthsCommandSettings


def months(
    cases: Table, *, settings: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> MonthlyTables:
    """Screen and fill monthly or weekly counts, and give their season, a forecast and alerts.

    Args:
        cases: A file or a DataFrame of `unit_id, year, month, species, cases`, and perhaps `parent_id` and `rain`.
            Any layout of a run's case table will do. It needs at least twelve months.
        settings: A TOML file with the settings of a run's `[months]` block, and `total`, `seed` and `[cases]`.
        overrides: The same settings by dotted name, such as `{"horizon": 6}`.

    Returns:
        The tables `months`, `years`, `season` and `peaks`, and the warnings. Bad input raises `InputError`.

    Example:
        >>> import malariacube, pandas as pd
        >>> season = [20, 20, 30, 60, 150, 300, 400, 300, 150, 60, 30, 20]
        >>> rows = [("A", year, m + 1, "pf", season[m]) for year in (2022, 2023, 2024) for m in range(12)]
        >>> table = pd.DataFrame(rows, columns=["unit_id", "year", "month", "species", "cases"])
        >>> tables = malariacube.months(table.drop(30), overrides={"horizon": 3})
        >>> tables.months["status"].value_counts().to_dict()
        {'reported': 35, 'forecast': 3, 'filled': 1}
        >>> tables.peaks["start"].iloc[0].item()
        6
    """
    changes = {"cases.path": table_path(cases, "cases")} | dict(overrides or {})
    return monthly_tables(load(MonthsCommandSettings, settings or MonthsCommandSettings(), changes))
