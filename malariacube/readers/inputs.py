"""Read and check all that a run's settings point at."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION
from malariacube.readers.boundaries.units import Units, read_units
from malariacube.readers.files import checksum
from malariacube.readers.growth import review_growth
from malariacube.readers.limits import FreeUnits, read_transmission
from malariacube.readers.rasters.classes import with_each_class
from malariacube.readers.rasters.layers import Layer, read_layer, wanted_layers
from malariacube.readers.sizing import refuse_if_too_large
from malariacube.readers.tables.aliases import alias_paths
from malariacube.readers.tables.cases import COLUMNS, read_cases
from malariacube.readers.tables.survey_inputs import SurveyInputs, read_survey_inputs
from malariacube.schemas.errors import Findings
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
    free: FreeUnits
    other_cases: Sequence[pd.DataFrame]
    """`unit, year, species, cases` that the files of optional blocks show."""


def read_land(settings: RunSettings, findings: Findings) -> tuple[Units | None, Grid | None]:
    """The units and the grid that covers them, unless `findings` is told why not."""
    units = grid = None
    with findings.collecting():
        units = read_units(settings, findings)
        grid = Grid.covering(tuple(units.table.total_bounds), settings.grid.resolution_arcmin)
    if units and grid:
        refuse_if_too_large(settings, units, grid)
    return units, grid


def read_core(settings: RunSettings, units: Units | None, grid: Grid | None, findings: Findings) -> Inputs | None:
    """All but the features' files, as far as they are sound. None if their problems let nothing go on."""
    cases = None if settings.cases else _no_cases()
    if settings.cases:
        with findings.collecting():
            cases = read_cases(settings.cases, settings, units, findings)
    surveyed = read_survey_inputs(settings, units, findings)
    settings = with_each_class(settings, grid, findings)
    layers = {}
    for name, (kind, file) in wanted_layers(settings).items():
        with findings.collecting():
            layers[name] = read_layer(kind, file, settings.all_years, grid, findings)
    free = read_transmission(settings, layers, units, findings)
    if units is None or grid is None or cases is None or POPULATION not in layers:
        return None
    review_growth(settings, layers[POPULATION].series[0], findings)
    files = (*settings.units, settings.cases, settings.cases.species_counts if settings.cases else None)
    checksums = {file.path: checksum(file.path) for file in files if file}
    checksums |= {path: digest for layer in layers.values() for path, digest in layer.checksums.items()}
    checksums |= surveyed.checksums | free.checksums
    checksums |= {path: checksum(path) for path in alias_paths(settings) if not findings.problems}
    return Inputs(settings, units, grid, cases, layers, checksums, surveyed, free, ())


def _no_cases() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS, dtype=float).astype({"unit": int, "year": int, "species": str, "where": str})
