"""What each region's computed limits of transmission must obey."""

import numpy as np

from malariacube.models.preparation.limits import SPOROGONY
from malariacube.readers.inputs import Inputs
from malariacube.schemas.transmission import ingredient_layer
from malariacube.tasks.prepare.limits import LimitRules


def limit_rules(inputs: Inputs, units: slice) -> list[LimitRules]:
    """For the species whose limits are more than a finished raster."""
    settings = inputs.settings
    rules = []
    for species in settings.species:
        if (limits := settings.limits.get(species)) and limits.is_computed:
            cases = _known_cases(inputs, species)
            free = inputs.free.by_species.get(species, np.zeros(cases.shape, bool))
            degree_days, base = SPOROGONY[species]
            base = base if limits.base_temperature is None else limits.base_temperature
            climate = limits.degree_days or degree_days, base, limits.longest_life, limits.bare
            temperature = inputs.layers.get(ingredient_layer(species, "temperature"))
            cell_size = temperature.cell_size if temperature else 1.0
            rules.append(LimitRules(species, *climate, cell_size, settings.all_years, free[units], cases[units]))
    return rules


def _known_cases(inputs: Inputs, species: str) -> np.ndarray:
    """Units × years, rounded down to a power of ten so that a corrected count seldom changes the limits."""
    first, last = inputs.settings.years
    tables = [table[table["species"] == species] for table in (inputs.cases, *inputs.other_cases)]
    cases = np.zeros((len(inputs.units.table), last - first + 1))
    for table in tables:
        rows = table[table["year"].between(first, last) & (table["cases"] > 0)]
        magnitude = 10 ** np.floor(np.log10(rows["cases"].to_numpy(float)))
        np.maximum.at(cases, (rows["unit"].to_numpy(int), rows["year"].to_numpy(int) - first), magnitude)
    return cases
