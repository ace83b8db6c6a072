"""The tables of `[ages]`."""

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import positive, read_unit_rows, refuse
from malariacube.readers.tables.table import read_table
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import share


def read_ages(file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    bins = list(AGE_BINS)
    table = read_unit_rows(file, dict.fromkeys(bins, positive()), units, findings)
    table["whole"] = table[bins].sum(axis=1)
    shares_amiss = (table[bins] < 1).all(axis=1) & ((table["whole"] - 1).abs() > 0.011)
    refuse(table[shares_amiss], "the age shares add up to {whole:g}, not 1", "Correct them", findings)
    table[bins] = table[bins].div(table["whole"], axis=0)
    return table


def read_risks(file: TableFile) -> np.ndarray:
    findings = Findings()
    table = read_table(
        file, pa.DataFrameSchema({"prevalence": share()} | dict.fromkeys(AGE_BINS, positive())), findings
    )
    findings.stop_on_problems()
    if table.empty or table["prevalence"].duplicated().any():
        raise InputError(Problem(file.path, "is empty or repeats a prevalence", "Give one row for each prevalence"))
    return table.sort_values("prevalence")[["prevalence", *AGE_BINS]].to_numpy(float).T
