"""Read the tables of malaria-free units, and check that temperatures are monthly."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from malariacube.models.maps.pieces import covariate_layer
from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.rasters.layers import Layer
from malariacube.readers.tables.names import match_units
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import FREE_UNITS
from malariacube.schemas.transmission import ingredient_layer

_MONTHS = 12


@dataclass(frozen=True)
class FreeUnits:
    by_species: dict[str, np.ndarray] = field(default_factory=dict)
    """Units × years, true where a table says that the unit, or one that holds it, is free of the species."""
    checksums: dict[str, str] = field(default_factory=dict)


def read_transmission(
    settings: RunSettings, layers: Mapping[str, Layer], units: Units | None, findings: Findings
) -> FreeUnits:
    _check_monthly(settings, layers, findings)
    free = FreeUnits()
    if "pf" in settings.limits and settings.limits["pf"].duffy_negative:
        cause = "Duffy negativity does not protect against P. falciparum"
        findings.problem("setting `limits.pf.duffy_negative`", cause, "Move it to `limits.pv`")
    for species, limits in settings.limits.items():
        if limits.free and units and species in settings.species:
            with findings.collecting():
                free.by_species[species] = _read_free(limits.free, units, np.array(settings.all_years), findings)
                free.checksums[limits.free.path] = checksum(limits.free.path)
    return free


def _read_free(file: TableFile, units: Units, years: np.ndarray, findings: Findings) -> np.ndarray:
    table = match_units(read_table(file, FREE_UNITS, findings), units, file.path, findings)
    first, last = table["first_year"].astype(float).fillna(-np.inf), table["last_year"].astype(float).fillna(np.inf)
    for row in table.index[first > last]:
        findings.problem(f"{file.path}, row {row}", "`first_year` is after `last_year`", "Correct the years")
    free = np.zeros((len(units.table), len(years)), bool)
    for unit, start, end in zip(table["unit"], first, last, strict=True):
        free[unit] |= (start <= years) & (years <= end)
    return units.tree.within(free)


def _check_monthly(settings: RunSettings, layers: Mapping[str, Layer], findings: Findings) -> None:
    """A year's mean would pass for a month's, and wrongly free every place whose summers are warm."""
    names = [ingredient_layer(species, "temperature") for species in settings.limits]
    names += [covariate_layer(name) for name, file in settings.covariates.items() if file.suitability]
    stacks = [stack for name in names if name in layers for stack in layers[name].series[0].values()]
    steps = {stack.first.series: len(stack.sources[stack.in_year]) for stack in stacks}
    for path, count in steps.items():
        if count < _MONTHS:
            remedy = "Supply the mean temperature of each month, as twelve bands or with {date} in the path"
            findings.problem(path, f"has only {count} of a year's twelve months", remedy)
