"""What each region's computed limits of transmission must obey."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.models.preparation.limits import SPOROGONY
from malariacube.readers.limits import FreeUnits
from malariacube.readers.rasters.layers import Layer
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.transmission import ingredient_layer
from malariacube.tasks.prepare.limits import LimitRules


def limit_rules(
    settings: RunSettings,
    units: int,
    layers: Mapping[str, Layer],
    free_units: FreeUnits,
    case_tables: Sequence[pd.DataFrame],
) -> list[LimitRules]:
    """Over all the run's units, for the species whose limits are more than a finished raster."""
    rules = []
    for species in settings.species:
        if (limits := settings.limits.get(species)) and limits.is_computed:
            cases = _known_cases([table[table["species"] == species] for table in case_tables], units, *settings.years)
            free = free_units.by_species.get(species, np.zeros(cases.shape, bool))
            degree_days, base = SPOROGONY[species]
            base = base if limits.base_temperature is None else limits.base_temperature
            climate = limits.degree_days or degree_days, base, limits.longest_life, limits.bare
            temperature = layers.get(ingredient_layer(species, "temperature"))
            cell_size = temperature.cell_size if temperature else 1.0
            rules.append(LimitRules(species, *climate, cell_size, settings.all_years, free, cases))
    return rules


def _known_cases(tables: Sequence[pd.DataFrame], units: int, first: int, last: int) -> np.ndarray:
    """Units × years, rounded down to a power of ten so that a corrected count seldom changes the limits."""
    cases = np.zeros((units, last - first + 1))
    for table in tables:
        rows = table[table["year"].between(first, last) & (table["cases"] > 0)]
        magnitude = 10 ** np.floor(np.log10(rows["cases"].to_numpy(float)))
        np.maximum.at(cases, (rows["unit"].to_numpy(int), rows["year"].to_numpy(int) - first), magnitude)
    return cases
