"""What a run does about former boundaries: it shares the counts of divided units, and lists only the newest."""

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.planning.ledger import Ledger
from malariacube.planning.region import Regions
from malariacube.readers.boundaries.eras import COUNTS
from malariacube.readers.boundaries.units import Units
from malariacube.schemas.errors import some
from malariacube.schemas.settings import RunSettings

_UNIT = ["level", "unit_id"]


def shared_among_parts(
    ledger: Ledger, settings: RunSettings, units: Units, regions: Regions, cases: pd.DataFrame
) -> pd.DataFrame:
    """The cases, with each count of a former unit that now lies in parts of several shared anew among its parts."""
    divided = {
        (-int(era.units.table["level"][unit]), era.first, era.last, parts): era.units.table["unit_id"][unit]
        for era in units.eras
        for unit, parts in enumerate(era.places)
        if len(parts) > 1
    }
    if not divided:
        return cases
    cases = cases.reset_index(drop=True)
    first_year, last_year = settings.years
    names: dict[str, None] = {}
    ordered = sorted(regions.values(), key=lambda region: region.first_unit)
    tree = units.tree
    at_risk: dict[str, np.ndarray] = {
        species: tree.total(np.concatenate([region.people[species] for region in ordered]))
        for species in settings.species
    }
    for (_, first, last, parts), unit_id in sorted(divided.items()):  # the finest first, as the coarser follow them
        rows = cases[cases["unit"].isin(parts) & cases["year"].between(first, last)]
        for (year, species), shares in rows.groupby(["year", "species"]):
            people = at_risk[str(species)][:, np.clip(year, first_year, last_year) - first_year]
            others = cases[(cases["year"] == year) & (cases["species"] == species) & ~cases["unit"].isin(parts)]
            weights = _expected(tree, shares, others, people)
            if weights.sum() > 0:
                totals = shares[COUNTS].sum(min_count=1).to_numpy(float)
                cases.loc[shares.index, COUNTS] = np.outer(weights / weights.sum(), totals)
            names[unit_id] = None
    if names:
        ledger.findings.warn(
            f"The former units {some(names)} now lie in parts of several units. Each count is met on its old outline, "
            "and is shared among the parts by their finer counts or else by their people at risk."
        )
        ledger.assume("units.years", "A former unit that lies in parts of several had one rate, with no error of it")
    return cases


def _expected(tree: Tree, parts: pd.DataFrame, others: pd.DataFrame, people: np.ndarray) -> np.ndarray:
    """Each part's finer counts, and what those leave of the whole count at one rate among its other people."""
    unit = parts["unit"].to_numpy()
    counted = np.full(len(tree), np.nan)
    counted[others["unit"]] = others["cases"]
    finer = tree.coarsest(np.isfinite(counted) & tree.within(np.isin(np.arange(len(tree)), unit)))
    known = tree.total(np.where(finer, counted, 0))[unit]
    silent = np.maximum(people[unit] - tree.total(people * finer)[unit], 0)
    left = max(parts["cases"].sum() - known.sum(), 0)
    expected = known + (left * silent / silent.sum() if silent.sum() > 1e-6 * people[unit].sum() else 0)
    return expected if expected.sum() > 0 else people[unit]


def with_successors_cases(cases: np.ndarray, units: Units) -> np.ndarray:
    """Units × years for the zero mask: a former unit's zeros end when the unit that took its land has cases."""
    level = units.table["level"].to_numpy()
    parent = units.tree.parent
    cases = cases.copy()
    for unit in np.flatnonzero(units.table["former"] & (parent >= 0) & (level == level[parent])):
        cases[unit] = np.where(np.isnan(cases[unit]) & (cases[parent[unit]] > 0), cases[parent[unit]], cases[unit])
    return cases


def has_remainder(units: Units, region: Units) -> np.ndarray:
    """Whether each of a region's units holds others. Its own former outlines do not count."""
    if units.newest is None:
        return ~region.tree.is_finest
    finest = units.newest.units.table[units.newest.units.tree.is_finest]
    listed_as_finest = pd.MultiIndex.from_frame(region.table[_UNIT]).isin(pd.MultiIndex.from_frame(finest[_UNIT]))
    return ~region.tree.is_finest & ~listed_as_finest
