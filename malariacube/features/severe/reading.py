"""The tables of severe malaria."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandera.pandas import Column, DataFrameSchema

from malariacube.features.severe.model import PER, ResponseCurves, inpatient_fatality
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import ANY_YEAR, amount, positive, read_rows, read_unit_rows, refuse
from malariacube.readers.tables.cases import refuse_repeats
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import YEAR, share, text

_OPTIONAL = {"required": False, "blank": True}
ADMISSIONS = {
    "severe_admitted": amount(**_OPTIONAL),
    "deaths_inpatient": amount(**_OPTIONAL),
    "fatality_inpatient": positive(required=False, most=1),
    "admitted_all": amount(**_OPTIONAL),
}
_CURVES = DataFrameSchema(
    {"prevalence": share(), "severe": amount(), "model": text(required=False), "treatment": share(required=False)}
)


def numbers(names: Iterable[str]) -> dict[str, Column]:
    """Columns that the user names, of any numbers or blanks."""
    return {name: Column(float, nullable=True) for name in names}


def read_countries(file: TableFile, others: Iterable[str], findings: Findings) -> pd.DataFrame:
    """The `severe` command's table, with `others` read as numbers."""
    columns = {"year": ANY_YEAR, "population": positive(), "deaths_reported": amount(), "severe_modelled": amount()}
    table = read_rows(file, numbers(others) | columns | ADMISSIONS, findings).reset_index(drop=True)
    refuse_repeats(
        table.fillna({"year": 0}), ["unit_id", "year"][: 1 + table["year"].notna().any()], file.path, findings
    )
    if table.empty and not findings.problems:
        raise InputError(Problem(file.path, "has no rows", "Add a row for each unit"))
    return _with_admissions(table, findings)


def read_hospitals(file: TableFile, settings: RunSettings, units: Units, findings: Findings) -> pd.DataFrame:
    """A run's table. Its deaths and its modelled severe incidence may be left to the maps."""
    assert settings.severe is not None
    columns = {name: amount(**_OPTIONAL) for name in ("deaths_reported", "severe_modelled")}
    table = read_unit_rows(
        file, {"year": YEAR, "treatment": share(**_OPTIONAL)} | columns | ADMISSIONS, units, findings
    )
    if (outside := ~table["year"].between(*settings.years)).any():
        findings.warn(f"{file.path}: rows {some(table.index[outside])} lie outside the run's years, and are not used.")
    table = table[~outside]
    if not settings.deaths:
        refuse(table[table["deaths_reported"].isna()], "has no `deaths_reported`", "Add it, or `[deaths]`", findings)
    if not settings.severe.curves:
        remedy = "Add it, or `severe.curves`"
        refuse(table[table["severe_modelled"].isna()], "has no `severe_modelled`", remedy, findings)
    return _with_admissions(table, findings)


def _with_admissions(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Any two of admissions, in-patient deaths and in-patient fatality give the third."""
    admitted, died, fatality = (table[name] for name in list(ADMISSIONS)[:3])
    fatality = fatality.fillna(
        pd.Series(inpatient_fatality(died.to_numpy(), admitted.where(admitted > 0).to_numpy()), table.index)
    )
    admitted = admitted.fillna(died / fatality)
    remedy = "Give `fatality_inpatient`, and `severe_admitted` or `deaths_inpatient`"
    refuse(table[admitted.isna() | ~(fatality > 0)], "does not say how many are admitted and die", remedy, findings)
    refuse(table[fatality > 1], "has more in-patient deaths than severe admissions", "Correct them", findings)
    if (apart := (admitted * fatality - died).abs() > 0.05 * died + 0.05).any():
        findings.warn(
            f"In units {some(table['unit_id'][apart])}, `deaths_inpatient` is not `severe_admitted` × "
            "`fatality_inpatient`. The last two are used."
        )
    if (beyond := admitted > table["admitted_all"]).any():
        findings.warn(f"Severe admissions exceed all malaria admissions in units {some(table['unit_id'][beyond])}.")
    return table.assign(severe_admitted=admitted, fatality_inpatient=fatality)


def read_curves(file: TableFile) -> ResponseCurves:
    """Each curve is put on the knots of all. One that starts above zero prevalence rises from the origin."""
    findings = Findings()
    table = read_table(file, _CURVES, findings).fillna({"model": "", "treatment": 0.0})
    if (repeated := table.duplicated(["model", "treatment", "prevalence"], keep=False)).any():
        findings.problem(f"{file.path}, rows {some(table.index[repeated])}", "repeat a point of a curve", "Keep one")
    findings.stop_on_problems()
    curves = table.sort_values("prevalence").groupby(["model", "treatment"])
    knots = np.union1d([0], table["prevalence"])
    shape = table["model"].nunique(), table["treatment"].nunique()
    if table.empty or curves.ngroups < shape[0] * shape[1]:
        raise InputError(Problem(file.path, "lacks a curve", "Give each model a curve at each level of treatment"))
    severe = []
    for _, curve in curves:
        origin = [0.0] * bool(curve["prevalence"].iloc[0] > 0)
        severe.append(np.interp(knots, [*origin, *curve["prevalence"]], [*origin, *curve["severe"]]) / PER)
    return ResponseCurves(knots, np.unique(table["treatment"]), np.reshape(severe, (*shape, -1)))
