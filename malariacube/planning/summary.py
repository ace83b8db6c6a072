"""The summary and its changes, from the members that each region's consolidation kept."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import Prepared
from malariacube.readers.boundaries.units import Units
from malariacube.schemas.errors import Findings
from malariacube.schemas.outputs import Group
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.folder import concurrently
from malariacube.store.places import ReleasePlaces
from malariacube.tasks.publish.consolidate import PLACE_SUMS
from malariacube.tasks.publish.figures import Figures, Sums, labelled, with_intervals
from malariacube.tasks.publish.unit_table import BOUNDS, the_rest
from malariacube.tasks.render.measures import Measure, quantities_of


def review_groups(units: Units, groups: Mapping[str, Group], findings: Findings) -> None:
    """Find the faults of `[groups]` before anything is fitted."""
    listed = units.newest.units if units.newest else units
    with findings.collecting():
        ReleasePlaces.of(listed.table, listed.tree, groups)


def places_of(plans: Plans) -> ReleasePlaces:
    regions = sorted(regions_of(plans).values(), key=lambda region: region.first_unit)
    units = pd.concat([region.units.table for region in regions], ignore_index=True)
    first_units = np.concatenate([np.full(len(region.units.table), region.first_unit) for region in regions])
    tree = Tree(np.where(units["parent"] < 0, -1, units["parent"] + first_units))
    return ReleasePlaces.of(units, tree, _settings(plans).groups)


def land_in_region(places: ReleasePlaces, region: Prepared) -> tuple[np.ndarray, np.ndarray]:
    """The places that reach into a region, and those places × the region's units."""
    land = places.land[:, region.first_unit : region.first_unit + len(region.units.table)]
    reaching = np.flatnonzero(land.any(axis=1))
    return reaching, land[reaching]


def compared_years(settings: RunSettings) -> list[int]:
    return sorted({year for pair in settings.change.pairs(*settings.years) for year in pair})


def summary_tables(
    plans: Plans, places: ReleasePlaces, consolidated: Mapping[PlanKey, Checkpoint], measures: Sequence[Measure]
) -> dict[str, pd.DataFrame]:
    """`summary`, the changes of its places, and `regions` if anything is derived from the burden."""
    settings = _settings(plans)
    pairs = settings.change.pairs(*settings.years)
    folders = [consolidated[key].folder for key in plans]
    sums = dict(zip(plans, concurrently(lambda folder: folder.read_npz(PLACE_SUMS), folders, folders[0]), strict=True))
    figures = Figures.of(_place_sums(plans, places, sums), measures, settings.all_years)
    tables = {
        "summary": labelled(places.labels, figures.estimates()),
        "summary_change": labelled(places.labels, figures.changes(pairs)),
    }
    return tables | ({"regions": _region_table(plans, sums, measures)} if len(measures) > 1 else {})


def _place_sums(
    plans: Plans, places: ReleasePlaces, by_plan: Mapping[PlanKey, Sums]
) -> dict[str, dict[str, np.ndarray]]:
    """The regions are added member by member, before any quantile is taken."""
    sums: dict[str, dict[str, np.ndarray]] = {}
    for key, plan in plans.items():
        reaching, _ = land_in_region(places, plan.region)
        species_sums = sums.setdefault(key.species, {})
        for name, values in by_plan[key].items():
            everywhere = np.zeros((len(values), len(places.labels), values.shape[2]))
            everywhere[:, reaching] = values
            species_sums[name] = species_sums.get(name, 0) + everywhere
    return sums


def _settings(plans: Plans) -> RunSettings:
    return next(iter(plans.values())).settings


_EVERYWHERE = "(all regions)"


def _region_table(plans: Plans, sums: Mapping[PlanKey, Sums], measures: Sequence[Measure]) -> pd.DataFrame:
    """Every count of each region, and of all together. Members are summed before any quantile is taken.

    A region's first place is its share of the whole run, which is all of it.
    """
    settings = _settings(plans)
    frames = []
    for species in settings.species:
        metrics = {layer.name: layer.name for measure in measures for layer in measure.layers()}
        metrics |= {quantity.name: quantity.total for quantity in quantities_of(measures, species) if quantity.total}
        regions = {key.region: region_sums for key, region_sums in sums.items() if key.species == species}
        for name, metric in metrics.items():
            members = {region: region_sums[name][:, 0] for region, region_sums in regions.items()}
            if len(members) > 1:
                members[_EVERYWHERE] = sum(members.values(), np.zeros(1))
            for region, values in members.items():
                labels = pd.DataFrame(
                    {"region": region, "year": settings.all_years, "species": species, "metric": metric}
                )
                frames.append(with_intervals(labels, values))
    table = pd.concat(frames, ignore_index=True)
    quantities = (quantity for species in settings.species for quantity in quantities_of(measures, species))
    rests = {quantity.total: quantity.rest for quantity in quantities if quantity.rest}
    counted = table[table["metric"].isin(rests)]
    people = counted[["region", "year", "species"]].merge(table[table["metric"] == "population"], how="left")["value"]
    bounds = dict(zip(BOUNDS, the_rest(people.to_numpy(), counted[BOUNDS].to_numpy().T), strict=True))
    return pd.concat([table, counted.assign(metric=counted["metric"].replace(rests), **bounds)], ignore_index=True)
