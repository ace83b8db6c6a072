"""What each region's computed limits of transmission must obey."""

import numpy as np
import pandas as pd

from malariacube.models.preparation.limits import SPOROGONY
from malariacube.readers.inputs import Inputs
from malariacube.schemas.report_tables import COUNTS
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
    tables = [inputs.cases[inputs.cases["species"] == species]]
    if inputs.reported.reports is not None:
        tables.append(_reported(inputs.reported.reports, species))
    cases = np.zeros((len(inputs.units.table), last - first + 1))
    for table in tables:
        rows = table[table["year"].between(first, last) & (table["cases"] > 0)]
        magnitude = 10 ** np.floor(np.log10(rows["cases"].to_numpy(float)))
        np.maximum.at(cases, (rows["unit"].to_numpy(int), rows["year"].to_numpy(int) - first), magnitude)
    return cases


def _reported(reports: pd.DataFrame, species: str) -> pd.DataFrame:
    """Raw reports' largest count that may be of the species. A rate above zero stands for one case."""
    rows = reports[reports["species"].isna() | (reports["species"] == species)]
    of_any_species = [name for name in COUNTS if name != "api" and not name.startswith("confirmed_")]
    largest = np.fmax(rows[of_any_species].max(axis=1), np.sign(rows["api"]))
    return rows.assign(cases=rows[f"confirmed_{species}"].fillna(largest * rows[f"share_{species}"].fillna(1)))
