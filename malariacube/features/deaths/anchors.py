"""Carry each unit's own fatality from the years with known deaths into the others."""

from collections.abc import Mapping

import numpy as np

from malariacube.features.deaths.anchor_model import Anchor, KnownYear
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.models import random
from malariacube.planning.ledger import Ledger
from malariacube.readers.tables.by_unit import nearest
from malariacube.schemas.errors import some

KnownDeaths = Mapping[int, Mapping[int, KnownYear]]
"""By cell and year."""


def anchored_fatality(
    ledger: Ledger, deaths_plan: DeathsPlan, fatality: np.ndarray, cases: np.ndarray, trained: KnownDeaths
) -> np.ndarray:
    """Years × cells × members, as are the model's `fatality` and the `cases`.

    A cell follows the finest unit with known deaths that holds it. A total replaces a year's row of `trained`.
    """
    if not deaths_plan.is_anchored:
        return fatality
    years = np.array(deaths_plan.plan.settings.all_years)
    given = _from_totals(deaths_plan, fatality, cases)
    known_deaths = {cell: {**trained.get(cell, {}), **given.get(cell, {})} for cell in sorted({*trained, *given})}
    source = nearest(deaths_plan.tree, np.array(list(known_deaths), int))
    anchored = fatality.copy()
    purpose = random.key(deaths_plan.plan.settings.seed, "deaths anchor")
    noise = random.normal(purpose, deaths_plan.members, deaths_plan.keys) * (deaths_plan.members > 0)[:, None]
    for cell, known in known_deaths.items():
        deaths, modelled = (np.stack(values, axis=1) for values in zip(*known.values(), strict=True))
        anchor = Anchor.of(np.array(list(known)), deaths[0], years)
        departure = anchor.departure(deaths, modelled) + anchor.sd * noise[:, [cell]]
        anchored[:, source == cell] *= np.exp(departure).T[:, None]
    used = [cell for cell in known_deaths if deaths_plan.unraked[deaths_plan.heads[cell]].any()]
    if used:
        units = some(deaths_plan.plan.region.units.table["unit_id"].iloc[deaths_plan.heads[used]])
        ledger.assume("deaths.anchor", f"In years without a total, the fatality of {units} follows their known deaths")
    return np.minimum(anchored, 1)


def _from_totals(deaths_plan: DeathsPlan, fatality: np.ndarray, cases: np.ndarray) -> KnownDeaths:
    known_deaths: dict[int, dict[int, KnownYear]] = {}
    for position, year in enumerate(deaths_plan.plan.settings.all_years):
        modelled = deaths_plan.tree.total(fatality[position] * cases[position])
        for cell, draws in zip(*deaths_plan.total_draws[year], strict=True):
            if modelled[cell, 0] > 0:
                known_deaths.setdefault(int(cell), {})[year] = KnownYear(draws, modelled[cell])
    return known_deaths
