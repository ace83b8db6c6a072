"""From checked tables to a plan for each region and species, by the region's route."""

from collections.abc import Mapping

import pandas as pd

from malariacube.planning.cartographic_plan import FalciparumPlan, VivaxPlan
from malariacube.planning.joint_plan import JointPlan, no_surveys
from malariacube.planning.joint_surveys import area_rows
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan
from malariacube.planning.region import Prepared, Regions
from malariacube.planning.yearly_plan import CountPlan
from malariacube.readers.inputs import Inputs
from malariacube.schemas.errors import some
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import Route


def plan_regions(
    ledger: Ledger, inputs: Inputs, regions: Regions, cases: pd.DataFrame, surveys: Mapping[PlanKey, pd.DataFrame]
) -> dict[PlanKey, Plan]:
    """`surveys` holds those that were placed, for the plans that are fitted to any."""
    plans: dict[PlanKey, Plan] = {}
    for name, region in regions.items():
        rows = region.rows_of(cases).sort_values(["year", "unit"])
        by_species: dict[str, pd.DataFrame] = {
            species: rows[rows["species"] == species] for species in inputs.settings.species
        }
        if inputs.settings.route_of(name) == "surveys":
            planned = _from_surveys(inputs, region, by_species, surveys)
        else:
            planned = {
                species: _from_counts(ledger, inputs, region, species, rows, surveys.get(PlanKey(name, species)))
                for species, rows in by_species.items()
            }
        if inputs.settings.route_of(name) != "joint" and (areas := inputs.surveyed.areas) is not None:
            unused = some(areas.index[areas["region"] == name])
            if unused:
                ledger.findings.warn(f'Rows {unused} of `[prevalence]` are not used, as region {name} is not "joint".')
        plans |= {PlanKey(name, species): planned[species] for species in inputs.settings.species}
    return plans


def surveyed_plans(settings: RunSettings, regions: Regions, route: Route) -> list[PlanKey]:
    """The plans on this route that are fitted to survey points. The surveys' own route maps P. vivax as a ratio."""
    species = [species for species in settings.species if route == "joint" or species == "pf"]
    return [PlanKey(name, one) for name in regions if settings.route_of(name) == route for one in species]


def _from_counts(
    ledger: Ledger, inputs: Inputs, region: Prepared, species: str, rows: pd.DataFrame, points: pd.DataFrame | None
) -> Plan:
    settings = inputs.settings
    if not settings.model.has_memory:
        return CountPlan(settings, region, species, rows)
    if settings.route_of(region.name) == "cases":
        return JointPlan(settings, region, species, rows)
    points = region.rows_of(points) if points is not None and len(points) else no_surveys()
    return JointPlan(settings, region, species, rows, points=points, areas=area_rows(ledger, inputs, region, species))


def _from_surveys(
    inputs: Inputs, region: Prepared, rows: Mapping[str, pd.DataFrame], surveys: Mapping[PlanKey, pd.DataFrame]
) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    if "pf" in rows:
        plans["pf"] = FalciparumPlan(inputs.settings, region, "pf", rows["pf"], surveys[PlanKey(region.name, "pf")])
    if "pv" in rows:
        table = inputs.surveyed.pv_shares
        shares = pd.DataFrame(columns=["unit", "year", "pv_share"]) if table is None else region.rows_of(table)
        plans["pv"] = VivaxPlan(inputs.settings, region, "pv", rows["pv"], shares, plans.get("pf"))
    return plans
