"""Read and check every table of these blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from malariacube.features.ages.reading import read_ages, read_risks
from malariacube.features.classes.reading import read_coverage
from malariacube.features.deaths import reading as deaths
from malariacube.features.severe import reading as severe
from malariacube.features.severe.model import ResponseCurves
from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.tables.by_unit import positive, read_unit_rows
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import YEAR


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
        yield "ages", ages.table, lambda file: read_ages(file, units, findings)
        yield "risks", ages.risks, read_risks
    if block := settings.deaths:
        yield "totals", block.totals, lambda file: deaths.read_totals(file, units, settings.years, findings)
        yield "conditions", block.conditions, lambda file: deaths.read_conditions(file, units, findings)
        yield "sites", block.sites, lambda _: deaths.read_sites(block, units, settings.years, findings)
        yield "training", block.training, lambda file: deaths.read_training(file, findings)
    if care := settings.severe:
        yield "curves", care.curves, severe.read_curves
        yield "hospitals", care.hospitals, lambda file: severe.read_hospitals(file, settings, units, findings)
    if classes := settings.classes:
        yield "coverage", classes.coverage, lambda file: read_coverage(file, units, findings)
        trend = {"year": YEAR, "indicator": positive()}
        yield "trend", classes.trend, lambda file: read_unit_rows(file, trend, units, findings)
