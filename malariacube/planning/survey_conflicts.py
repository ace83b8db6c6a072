"""Find the totals and masks that would override what the surveys of their place and time found."""

import numpy as np
import pandas as pd

from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence
from malariacube.planning.plan import Plan
from malariacube.schemas.errors import Findings, some

_NEAR_YEARS = 2
_FEWEST_SURVEYS = 10
_FEWEST_POSITIVE = 10
_STRIKING = 3.0


def review_against_surveys(plan: Plan, every_survey: pd.DataFrame, findings: Findings) -> None:
    surveys = plan.region.rows_of(every_survey[every_survey["species"] == plan.species])
    if surveys.empty:
        return
    _review_mask(plan, surveys, findings)
    if plan.species == "pf":  # the prevalence of P. vivax says too little of its incidence to judge a count by
        _review_totals(plan, surveys, findings)
    if plan.route != "cases":
        _review_filled_years(plan, surveys, findings)


def _review_mask(plan: Plan, surveys: pd.DataFrame, findings: Findings) -> None:
    positive = surveys[surveys["year"].between(*plan.settings.years) & (surveys["positive"] > 0)]
    rows = positive.index[plan.masked[positive["unit"], positive["year"] - plan.settings.years[0]]]
    if len(rows):
        findings.warn(
            f"{plan}: the surveys in rows {some(rows)} found infections on land that is masked for reporting zeros, "
            "where the map has none. `model.zero_mask_after = 0` masks nothing."
        )


def _review_totals(plan: Plan, surveys: pd.DataFrame, findings: Findings) -> None:
    """A run that names a route whose level comes from the counts has chosen them, and is only warned."""
    settings = plan.settings
    table = _implied_cases(plan, surveys)
    region = settings.regions.get(plan.region.name)
    counts_chosen = ((region and region.route) or settings.route) in ("cases", "joint")
    for unit, rows in table[table["factor"] > min(_STRIKING, settings.raking.survey_conflict)].groupby("unit"):
        worst = rows.loc[rows["factor"].idxmax()]
        cause = (
            f"has a total of {worst['cases']:,.0f} cases in {worst['year']:.0f}, but its {worst['surveys']:.0f} "
            f"surveys of about that time find a prevalence of {worst['prevalence']:.1%}, which implies about "
            f"{worst['implied']:,.0f}. The total would override the surveys in {some(rows['year'])}"
        )
        where = f"{plan}, {plan.region.units.label(int(str(unit)))}"
        if worst["factor"] > settings.raking.survey_conflict and not counts_chosen:
            remedy = (
                "Remove the count, or adjust it for unreported cases. "
                "If the surveys are the less typical of the two, raise `raking.survey_conflict`"
            )
            findings.problem(where, cause, remedy)
        else:
            findings.warn(f"{where}: {cause}.")


def _implied_cases(plan: Plan, surveys: pd.DataFrame) -> pd.DataFrame:
    """Each coarsest total beside the cases that its people at risk would have at its surveys' mean incidence."""
    tree = plan.region.units.tree
    frames = []
    surveys = surveys.assign(incidence=pf_incidence(surveys["pr_standard"].to_numpy().clip(max=PF_MAX_PREVALENCE)))
    for column, (year, totals) in enumerate(plan.totals.items()):
        near = surveys[(surveys["year"] - year).abs() <= _NEAR_YEARS]
        near = near.assign(row=tree.group(totals.counts.unit)[near["unit"]])
        near = near[(near["row"] >= 0) & ~plan.masked[near["unit"], column]]
        by_total = near.groupby("row").agg(
            surveys=("year", "size"),
            prevalence=("pr_standard", "mean"),
            incidence=("incidence", "mean"),
            positive=("positive", "sum"),
            examined=("examined", "sum"),
        )
        counts = totals.counts[by_total.index.to_numpy(int)]
        people = tree.total(plan.standing.at_risk[:, column])[counts.unit]
        frames.append(by_total.assign(unit=counts.unit, year=year, cases=counts.cases, people=people))
    table = pd.concat(frames, ignore_index=True).query(f"surveys >= {_FEWEST_SURVEYS} and people > 0")
    implied = table["incidence"] * table["people"]
    # Surveys that found few infections cannot show that a total is low, and rule out only a rate well above those few.
    most_implied = np.maximum(implied, pf_incidence(_FEWEST_POSITIVE / table["examined"]) * table["people"])
    too_low = (implied / table["cases"].clip(lower=0.5)).where(table["positive"] >= _FEWEST_POSITIVE, 0)
    return table.assign(implied=implied, factor=np.maximum(too_low, table["cases"] / most_implied))


def _review_filled_years(plan: Plan, surveys: pd.DataFrame, findings: Findings) -> None:
    filled = plan.rows[plan.reported.isna() & plan.rows["year"].between(*plan.settings.years)]
    tree = plan.region.units.tree
    ids = plan.region.units.table["unit_id"].to_numpy()
    surveyed = tree.total(np.bincount(surveys["unit"], minlength=len(tree))) >= _FEWEST_SURVEYS
    years = filled[surveyed[filled["unit"].to_numpy(int)]].groupby("unit")["year"].agg(lambda years: some(years, 4))
    if len(years):
        findings.warn(
            f"{plan}: a series fills the years without a count of "
            f"{some(f'{unit_id} ({text})' for unit_id, text in zip(ids[years.index], years, strict=True))}. "
            "It sets the level there, in place of the surveys. Remove `[series]` to let the surveys set it."
        )
