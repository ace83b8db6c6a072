"""The unraked deaths of a region, their raking, and what became of each total."""

from dataclasses import replace

import numpy as np
import pandas as pd

from malariacube.features.deaths.anchors import anchored_fatality
from malariacube.features.deaths.mortality import Mortality, Raker, death_risks
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.deaths.sites import SiteModel
from malariacube.models import random
from malariacube.planning.ledger import Ledger
from malariacube.schemas.deaths import AgeFatality
from malariacube.schemas.errors import some

Sums = dict[str, np.ndarray]
"""`cases`, `shaped` and `highest`, each years × cells × members."""


def unraked_mortality(ledger: Ledger, deaths_plan: DeathsPlan, sites: SiteModel | None) -> Mortality:
    surface = sites.surface(deaths_plan) if sites and deaths_plan.model == "sites" else None
    by_age = deaths_plan.plan.settings.ages is not None
    shares = np.array(deaths_plan.settings.age_shares or (), np.float32)
    age_fatality = deaths_plan.settings.fatality_by_age(deaths_plan.plan.settings.preset)
    if by_age and not surface and not len(shares):
        ledger.assume("deaths.age_fatality", _age_assumption(age_fatality))
    ages = deaths_plan.ages.split(ledger if by_age or surface else Ledger(), deaths_plan.plan.region)
    ones = np.ones((len(deaths_plan.plan.totals), len(deaths_plan.members), len(deaths_plan.heads)), np.float32)
    risks = death_risks(ages.risks, age_fatality)
    return Mortality(deaths_plan.cell, ones, 0 * ones, ages, shares / shares.sum(), surface, risks)


def _age_assumption(age_fatality: AgeFatality) -> str:
    if not age_fatality:
        return "A case is as likely to be fatal at any age"
    ratios = some(f"{under5:g} at a prevalence of {prevalence:.0%}" for prevalence, under5, _ in age_fatality)
    return f"The ages of deaths are an input: a case under five is more fatal than an adult's by a factor of {ratios}"


def assumed_fatality(ledger: Ledger, deaths_plan: DeathsPlan, cases: np.ndarray) -> np.ndarray:
    """Years × cells × members, as are `cases`. The constant's error is the same everywhere, so it never cancels."""
    settings = deaths_plan.settings
    run_settings = deaths_plan.plan.settings
    if len(years := np.array(run_settings.all_years)[deaths_plan.unraked.any(axis=0)]):
        words = f"{settings.fatality:g} of cases are fatal, with 95% limits {settings.fatality_spread:g} times off"
        ledger.assume("deaths.fatality", f"Where deaths have neither a model nor a total, {words}")
        unless = ", or carried over from the years that have one" * (
            deaths_plan.is_anchored and len(deaths_plan.totals) > 0
        )
        cause = f"{deaths_plan.plan}: some land has no total of deaths in {some(years)}"
        ledger.findings.warn(f"{cause}, so a fatality is assumed{unless}.")
    return anchored_fatality(
        ledger, deaths_plan, _drawn(deaths_plan, settings.fatality) * np.ones(cases.shape), cases, {}
    )


def fatality_of_untreated(ledger: Ledger, deaths_plan: DeathsPlan, cases: np.ndarray) -> np.ndarray:
    """Deaths per case, laid out as `cases`, where only untreated cases die (Weiss et al. 2019, 2.2.1.3)."""
    settings = deaths_plan.settings
    assert settings.untreated_fatality is not None
    words = f"{settings.untreated_fatality:g} of untreated cases are fatal"
    limits = f"with 95% limits {settings.fatality_spread:g} times off"
    ledger.assume("deaths.untreated_fatality", f"In place of studies of causes of death, {words}, {limits}")
    untreated = 1 - np.nan_to_num(deaths_plan.condition("treatment")[:, deaths_plan.heads, None])
    return anchored_fatality(
        ledger, deaths_plan, untreated * _drawn(deaths_plan, settings.untreated_fatality), cases, {}
    )


def _drawn(deaths_plan: DeathsPlan, fatality: float) -> np.ndarray:
    """An assumed fatality in each member."""
    members = deaths_plan.members
    purpose = random.key(deaths_plan.plan.settings.seed, "assumed fatality")
    noise = random.normal(purpose, members, np.zeros(1))[:, 0] * (members > 0)
    return np.minimum(fatality * deaths_plan.settings.fatality_spread ** (noise / 1.959964), 1)


def rake_deaths(
    ledger: Ledger, deaths_plan: DeathsPlan, model: Mortality, sums: Sums, gain: np.ndarray
) -> tuple[Mortality, np.ndarray]:
    """The raked model, and its central deaths as years × cells."""
    rakers = []
    for position, year in enumerate(deaths_plan.plan.settings.all_years):
        cases, shaped, highest = (sums[part][position] for part in ("cases", "shaped", "highest"))
        raker = Raker(deaths_plan.tree, cases, shaped, highest, gain[position])
        cells, draws = deaths_plan.total_draws[year]
        raker.rake(cells, draws)
        ledger.counts["death_draws_capped_at_cases"] += int(
            (draws > deaths_plan.tree.total(raker.cases)[cells])[:, 1:].sum()
        )
        rakers.append(raker)
    gains = np.ascontiguousarray([raker.gain.T for raker in rakers], np.float32)
    floors = np.ascontiguousarray([raker.floor.T for raker in rakers], np.float32)
    return replace(model, gain=gains, floor=floors), np.array([raker.deaths[:, 0] for raker in rakers])


def account_for_totals(ledger: Ledger, deaths_plan: DeathsPlan, cases: np.ndarray, deaths: np.ndarray) -> pd.DataFrame:
    """What became of each total. One is `binding` unless it lies within another."""
    rows = deaths_plan.totals
    units = deaths_plan.plan.region.units.table
    cell_years = deaths_plan.cell[rows["unit"].to_numpy()], rows["year"].to_numpy() - deaths_plan.plan.settings.years[0]
    unplaced = deaths_plan.report_unplaced(deaths_plan.tree.total(cases.T)[cell_years], ledger.findings)
    given = np.zeros(cases.T.shape, bool)
    given[cell_years] = True
    binding = deaths_plan.tree.coarsest(given)[cell_years]
    mapped = deaths_plan.tree.total(deaths.T)[cell_years]
    moved = ~binding & ~np.isclose(mapped, rows["deaths"] - unplaced, rtol=1e-5)
    if moved.any():
        names = some(f"{row.unit_id} in {row.year}" for row in rows[moved].itertuples())
        ledger.findings.warn(f"The deaths of {names} were scaled to fit the total of a unit that holds them.")
    columns = {name: rows[name].to_numpy(float) for name in ("deaths", "deaths_lower", "deaths_upper")}
    columns |= {"deaths_mapped": mapped, "deaths_unplaced": unplaced, "binding": binding}
    return units[["unit_id", "level"]].iloc[rows["unit"]].assign(year=rows["year"].to_numpy(), **columns)
