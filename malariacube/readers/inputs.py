"""Read and check all that a run's settings point at."""

from dataclasses import dataclass

import pandas as pd

from malariacube.features.surveillance.reading import ReportInputs, read_report_inputs
from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION
from malariacube.readers.boundaries.units import Units, read_units
from malariacube.readers.files import checksum
from malariacube.readers.limits import FreeUnits, read_transmission
from malariacube.readers.rasters.classes import with_each_class
from malariacube.readers.rasters.layers import Layer, read_layer, wanted_layers
from malariacube.readers.sizing import refuse_if_too_large
from malariacube.readers.tables.aliases import alias_paths
from malariacube.readers.tables.burden.inputs import BurdenInputs, read_burden
from malariacube.readers.tables.cases import COLUMNS, read_cases
from malariacube.readers.tables.survey_inputs import SurveyInputs, read_survey_inputs
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.settings import RunSettings


@dataclass(frozen=True)
class Inputs:
    settings: RunSettings
    units: Units
    grid: Grid
    cases: pd.DataFrame
    """With `readers.cases.COLUMNS`."""
    layers: dict[str, Layer]
    checksums: dict[str, str]
    surveyed: SurveyInputs
    burden: BurdenInputs
    reported: ReportInputs
    free: FreeUnits


def read_inputs(settings: RunSettings, findings: Findings) -> Inputs:
    """The inputs, as far as they are sound. Problems go to `findings`; if nothing can go on, they are raised."""
    units = grid = None
    with findings.collecting():
        units = read_units(settings, findings)
        grid = Grid.covering(tuple(units.table.total_bounds), settings.grid.resolution_arcmin)
    if units and grid:
        refuse_if_too_large(settings, units, grid)
    cases = None if settings.cases else _no_cases()
    if settings.cases:
        with findings.collecting():
            cases = read_cases(settings.cases, settings, units, findings)
    surveyed = read_survey_inputs(settings, units, findings)
    burden = read_burden(settings, units, findings)
    reported = read_report_inputs(settings.reports, settings.care_seeking, settings.series, units, findings)
    settings = with_each_class(settings, grid, findings)
    layers = {}
    for name, (kind, file) in wanted_layers(settings).items():
        with findings.collecting():
            layers[name] = read_layer(kind, file, settings.all_years, grid, findings)
    free = read_transmission(settings, layers, units, findings)
    if units is None or grid is None or cases is None or POPULATION not in layers:
        raise InputError(*findings.problems)
    files = (*settings.units, settings.cases, settings.cases.species_counts if settings.cases else None)
    checksums = {file.path: checksum(file.path) for file in files if file}
    checksums |= {path: digest for layer in layers.values() for path, digest in layer.checksums.items()}
    checksums |= surveyed.checksums | burden.checksums | reported.checksums | free.checksums
    checksums |= {path: checksum(path) for path in alias_paths(settings) if not findings.problems}
    return Inputs(settings, units, grid, cases, layers, checksums, surveyed, burden, reported, free)


def _no_cases() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS, dtype=float).astype({"unit": int, "year": int, "species": str, "where": str})
