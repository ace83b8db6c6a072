"""From checked tables to a plan for each region and species, by the region's route."""

from collections.abc import Mapping

import pandas as pd

from malariacube.planning.cartographic_plan import FalciparumPlan, VivaxPlan
from malariacube.planning.joint_plan import JointPlan, area_rows
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, no_surveys
from malariacube.planning.region import Prepared, Regions
from malariacube.planning.yearly_plan import CountPlan
from malariacube.readers.sizing import refuse_if_fit_too_large
from malariacube.readers.tables.survey_inputs import SurveyInputs
from malariacube.readers.tables.surveys import warn_of
from malariacube.schemas.errors import some
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import Route


def plan_regions(
    ledger: Ledger,
    settings: RunSettings,
    surveyed: SurveyInputs,
    regions: Regions,
    cases: pd.DataFrame,
    surveys: Mapping[PlanKey, pd.DataFrame],
) -> dict[PlanKey, Plan]:
    """`surveys` holds those that were placed, for the plans that are fitted to any."""
    plans: dict[PlanKey, Plan] = {}
    for name, region in regions.items():
        rows = region.rows_of(cases).sort_values(["year", "unit"])
        by_species: dict[str, pd.DataFrame] = {
            species: rows[rows["species"] == species] for species in settings.species
        }
        if settings.route_of(name) == "surveys":
            planned = _from_surveys(ledger, settings, surveyed, region, by_species, surveys)
        else:
            planned = {
                species: _from_counts(
                    ledger, settings, surveyed.areas, region, species, rows, surveys.get(PlanKey(name, species))
                )
                for species, rows in by_species.items()
            }
        if settings.route_of(name) != "joint" and (areas := surveyed.areas) is not None:
            is_fitted = (areas["species"] == "pf") & (settings.route_of(name) == "surveys")
            unused = some(areas.index[(areas["region"] == name) & ~is_fitted])
            if unused:
                ledger.findings.warn(f'Rows {unused} of `[prevalence]` are not used, as region {name} is not "joint".')
        plans |= {PlanKey(name, species): planned[species] for species in settings.species}
    return plans


def surveyed_plans(settings: RunSettings, regions: Regions, route: Route) -> list[PlanKey]:
    """The plans on this route that are fitted to survey points. The surveys' own route maps P. vivax as a ratio."""
    fitted = [species for species in settings.species if route == "joint" or species == "pf"]
    return [PlanKey(name, species) for name in regions if settings.route_of(name) == route for species in fitted]


def _from_counts(
    ledger: Ledger,
    settings: RunSettings,
    areas: pd.DataFrame | None,
    region: Prepared,
    species: str,
    rows: pd.DataFrame,
    points: pd.DataFrame | None,
) -> Plan:
    if not settings.model.has_memory:
        return CountPlan(settings, region, species, rows)
    refuse_if_fit_too_large(settings, region.name, rows.loc[rows["year"].between(*settings.years), "unit"].nunique())
    if settings.route_of(region.name) == "cases":
        return JointPlan(settings, region, species, rows)
    points = region.rows_of(points) if points is not None and len(points) else no_surveys()
    return JointPlan(
        settings, region, species, rows, points=points, areas=area_rows(ledger, settings, areas, region, species)
    )


def _from_surveys(
    ledger: Ledger,
    settings: RunSettings,
    surveyed: SurveyInputs,
    region: Prepared,
    rows: Mapping[str, pd.DataFrame],
    surveys: Mapping[PlanKey, pd.DataFrame],
) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    if "pf" in rows:
        areas = area_rows(ledger, settings, surveyed.areas, region, "pf")
        if settings.prevalence and settings.surveys and (yearly := settings.surveys.rasters()):
            is_undated = ~areas["year"].between(*settings.years)
            what = f"lie outside the run's years, for which alone {some(yearly)} is read, and are left out"
            warn_of(areas.index[is_undated], what, settings.prevalence.path, ledger.findings)
            areas = areas[~is_undated]
        points = surveys[PlanKey(region.name, "pf")]
        plans["pf"] = FalciparumPlan(settings, region, "pf", rows["pf"], points, areas=areas)
    if "pv" in rows:
        pv_shares = surveyed.pv_shares
        shares = pd.DataFrame(columns=["unit", "year", "pv_share"]) if pv_shares is None else region.rows_of(pv_shares)
        plans["pv"] = VivaxPlan(settings, region, "pv", rows["pv"], shares, plans.get("pf"))
    return plans
