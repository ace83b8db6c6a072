"""Say where a plan's counts cannot all be met, and where one piece of evidence overrides another."""

import numpy as np
import pandas as pd

from malariacube.models.maps.counts import Counts
from malariacube.planning.plan import Plan
from malariacube.schemas.errors import Findings, some
from malariacube.tasks.publish.unit_table import Flag

_SMALLEST_GAP = 0.01
_STRIKING_RATE = 3
_USE_PATTERN = 'If the finer counts come from another source than the totals, set `basis = "pattern"`.'


def review_plan(plan: Plan, findings: Findings) -> None:
    """Report counts that no map can meet, and warn of those that the map will not follow."""
    _review_ceilings(plan, findings)
    _review_nesting(plan, findings)
    _review_levels(plan, findings)
    _review_mask(plan, findings)


def _review_ceilings(plan: Plan, findings: Findings) -> None:
    at_risk = plan.region.units.tree.total(plan.standing.at_risk)
    ids = plan.region.units.table["unit_id"]
    capped: list[str] = []
    lowered: list[str] = []
    for column, (year, counts) in enumerate(plan.counts.items()):
        origins = plan.rows["where"][plan.rows["year"] == year].to_numpy()
        has_target = plan.has_target(year)
        for row in np.flatnonzero(plan.flags[counts.unit, column] == Flag.ABOVE_CEILING):
            unit = counts.unit[row]
            what = f"{plan.region.units.label(unit)} has {counts.cases[row]:g} {plan.species} cases in {year}"
            if at_risk[unit, column] == 0:
                findings.problem(origins[row], f"{what}, but nobody is at risk there", _why_nobody(plan, unit, column))
            elif counts.raked[row] and plan.model.above_ceiling == "refuse":
                most_cases = plan.link.ceiling * at_risk[unit, column]
                cause = f"{what}, above the ceiling of {most_cases:g} for its people at risk"
                remedy = 'Check the count and the population, or set `model.above_ceiling = "scale"`'
                findings.problem(origins[row], cause, remedy)
            else:
                (capped if has_target[unit] else lowered).append(f"{ids[unit]} in {year}")
    ceiling = f"the ceiling of {plan.link.ceiling:.3g} cases a person"
    if capped:
        findings.warn(
            f"{plan}: the totals of {some(capped)} lie above {ceiling}. They are kept, and prevalence is capped."
        )
    if lowered:
        findings.warn(f"{plan}: the counts of {some(lowered)} lie above {ceiling}, so the map shows fewer cases there.")


def _why_nobody(plan: Plan, unit: int, column: int) -> str:
    if plan.within_limits[unit, column] > 0:
        return "All its finer units are masked for reporting zeros; correct them, or set `model.zero_mask_after = 0`"
    if plan.region.units.tree.total(plan.region.people["population"][:, column])[unit] > 0:
        return "It lies outside the limits of transmission; widen them, or move the cases to where they were caught"
    return "The population raster has no people in it; correct the raster or the boundary"


def _review_levels(plan: Plan, findings: Findings) -> None:
    """A pattern says nothing of the level, so some total must."""
    if len(years := np.array(plan.settings.all_years)[(plan.flags == Flag.UNRAKED).any(axis=0)]):
        findings.warn(f"{plan}: some land has no total in {some(years)}. It is predicted, and flagged as unraked.")
    yearly_counts = list(plan.observed.values())
    if yearly_counts and not plan.has_surveys and all(counts.pattern.all() for counts in yearly_counts):
        remedy = "Add a total for a unit that holds them, with `total` in the `basis` column"
        findings.problem(str(plan), "has only counts that give a pattern, so nothing sets their level", remedy)
    loose = []
    erased = []
    for year, counts in plan.observed.items():
        in_zero = plan.region.units.tree.group(counts.unit[counts.raked & (counts.cases == 0)])[counts.unit] >= 0
        loose += _names(plan, counts, counts.pattern & ~plan.under_total(counts)[counts.unit], year)
        erased += _names(plan, counts, counts.pattern & in_zero & (counts.cases > 0), year)
    if loose:
        findings.warn(
            f"{plan}: the counts of {some(loose)} give a pattern, but no total lies above them. "
            "They shape the map, and its level there is predicted from other years and places."
        )
    if erased:
        findings.warn(f"{plan}: {some(erased)} report cases inside a total of zero. The map has none there.")


def _names(plan: Plan, counts: Counts, rows: np.ndarray, year: int) -> list[str]:
    if not rows.any():
        return []
    return [f"{unit_id} in {year}" for unit_id in plan.region.units.table["unit_id"].to_numpy()[counts.unit[rows]]]


def _review_mask(plan: Plan, findings: Findings) -> None:
    """The mask runs on past the last zero, into years of which nothing is known."""
    tree = plan.region.units.tree
    years = np.array(plan.settings.all_years)
    reported = plan.rows[plan.reported.notna()]
    last_report = np.zeros(len(tree))
    np.maximum.at(last_report, reported["unit"].to_numpy(int), reported["year"].to_numpy(int))
    units = np.flatnonzero(tree.coarsest(plan.masked[:, -1]) & (last_report > 0) & (last_report < years[-1]))
    if len(units):
        ids = plan.region.units.table["unit_id"].to_numpy()
        findings.warn(
            f"{plan}: {some(f'{ids[unit]} after {last_report[unit]:.0f}' for unit in units)} did not report, and "
            "stay masked as free of malaria for their earlier zeros. `model.zero_mask_after = 0` masks nothing."
        )


def _review_nesting(plan: Plan, findings: Findings) -> None:
    table = plan.balances
    gap = (table["cases_inside"] - table["cases"]).abs() > np.maximum(_SMALLEST_GAP * table["cases"], 0.5)
    over = table["cases_inside"] > table["cases"]
    divided = table["silent_cases"].notna()
    has_silent = table["silent_people"] > 0
    if (rows := table[gap & over]).size:
        findings.warn(
            f"{plan}: finer units report more cases than the totals of {_gaps(rows)}. "
            f"The totals stand, and the finer counts are scaled down. {_USE_PATTERN}"
        )
    if (rows := table[gap & ~over & (~has_silent | (~divided & table["reported"] & plan.nests))]).size:
        findings.warn(
            f"{plan}: finer units report fewer cases than the totals of {_gaps(rows)}, and no silent unit can hold "
            f"the rest. The totals stand, and the finer counts are scaled up. {_USE_PATTERN}"
        )
    if (rows := table[has_silent & (table["silent_cases"] < 0.5) & (table["cases"] > 0)]).size:
        places = (f"{row.unit_id} in {row.year} ({row.silent_people:,.0f} people)" for row in rows.itertuples())
        findings.warn(
            f"{plan}: the units that report leave no cases for the silent land of {some(places)}, so the map has none "
            "there. If the total is only the sum of those that reported, remove its row."
        )
    rate = table["silent_cases"] / table["silent_people"] / (table["cases_inside"] / table["reporting_people"])
    if (rows := table.assign(rate=rate)[has_silent & (rate > _STRIKING_RATE) & np.isfinite(rate)]).size:
        places = (
            f"{row.unit_id} in {row.year} ({row.silent_cases:,.0f} cases, {row.rate:.1f} times their rate)"
            for row in rows.itertuples()
        )
        findings.warn(f"{plan}: the units that report leave much for the silent land of {some(places)}. {_USE_PATTERN}")


def _gaps(rows: pd.DataFrame) -> str:
    """The largest first."""
    rows = rows.iloc[np.argsort(-(rows["cases"] - rows["cases_inside"]).abs().to_numpy(), kind="stable")]
    return some(
        f"{row['unit_id']} in {row['year']} ({row['cases_inside']:,.0f} against {row['cases']:,.0f}"
        + (f", a factor of {row['cases'] / row['cases_inside']:.3g})" if row["cases_inside"] else ")")
        for row in rows.to_dict("records")
    )
