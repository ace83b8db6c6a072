"""Read and check every table of these blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.features.deaths import reading as deaths
from malariacube.features.severe import reading as severe
from malariacube.features.severe.model import ResponseCurves
from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.tables.by_unit import positive, read_unit_rows, refuse
from malariacube.readers.tables.table import read_table
from malariacube.schemas.burden import AGE_BINS
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import YEAR, count, share


@dataclass
class BurdenInputs:
    """Each is None unless the settings name it. `unit` in a table is a position among all the run's units."""

    ages: pd.DataFrame | None = None
    risks: np.ndarray | None = None
    totals: pd.DataFrame | None = None
    conditions: pd.DataFrame | None = None
    sites: pd.DataFrame | None = None
    training: pd.DataFrame | None = None
    curves: ResponseCurves | None = None
    hospitals: pd.DataFrame | None = None
    coverage: pd.DataFrame | None = None
    trend: pd.DataFrame | None = None
    checksums: dict[str, str] = field(default_factory=dict)


def read_burden(settings: RunSettings, units: Units | None, findings: Findings) -> BurdenInputs:
    needs_pf = {"deaths": settings.deaths, "severe": settings.severe}
    needs_pf |= {"classes": settings.classes and not settings.classes.raster}  # type: ignore[dict-item]
    for block in (name for name, given in needs_pf.items() if given and "pf" not in settings.species):
        findings.problem(f"`[{block}]`", "needs maps of P. falciparum", "Add pf to `species`, or remove the block")
    found = BurdenInputs()
    for name, file, read in _readers(settings, units, findings) if units else ():
        if file:
            with findings.collecting():
                setattr(found, name, read(file))
                found.checksums[file.path] = checksum(file.path)
    return found


def _readers(
    settings: RunSettings, units: Units, findings: Findings
) -> Iterator[tuple[str, TableFile | None, Callable[[TableFile], Any]]]:
    if ages := settings.ages:
        yield "ages", ages.table, lambda file: _read_ages(file, units, findings)
        yield "risks", ages.risks, _read_risks
    if block := settings.deaths:
        yield "totals", block.totals, lambda file: deaths.read_totals(file, units, settings.years, findings)
        yield "conditions", block.conditions, lambda file: deaths.read_conditions(file, units, findings)
        yield "sites", block.sites, lambda _: deaths.read_sites(block, units, settings.years, findings)
        yield "training", block.training, lambda file: deaths.read_training(file, findings)
    if care := settings.severe:
        yield "curves", care.curves, severe.read_curves
        yield "hospitals", care.hospitals, lambda file: severe.read_hospitals(file, settings, units, findings)
    if classes := settings.classes:
        yield "coverage", classes.coverage, lambda file: _read_coverage(file, units, findings)
        trend = {"year": YEAR, "indicator": positive()}
        yield "trend", classes.trend, lambda file: read_unit_rows(file, trend, units, findings)


def _read_ages(file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    bins = list(AGE_BINS)
    table = read_unit_rows(file, dict.fromkeys(bins, positive()), units, findings)
    table["whole"] = table[bins].sum(axis=1)
    shares_amiss = (table[bins] < 1).all(axis=1) & ((table["whole"] - 1).abs() > 0.011)
    refuse(table[shares_amiss], "the age shares add up to {whole:g}, not 1", "Correct them", findings)
    table[bins] = table[bins].div(table["whole"], axis=0)
    return table


def _read_risks(file: TableFile) -> np.ndarray:
    findings = Findings()
    table = read_table(
        file, pa.DataFrameSchema({"prevalence": share()} | dict.fromkeys(AGE_BINS, positive())), findings
    )
    findings.stop_on_problems()
    if table.empty or table["prevalence"].duplicated().any():
        raise InputError(Problem(file.path, "is empty or repeats a prevalence", "Give one row for each prevalence"))
    return table.sort_values("prevalence")[["prevalence", *AGE_BINS]].to_numpy(float).T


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
