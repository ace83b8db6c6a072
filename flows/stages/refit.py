"""Refit: the slopes of P. vivax prevalence on incidence, fitted to the run's matched data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from malariacube.models.surveys.vivax_refit import match_counts, refit
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.readers.tables.surveys import warn_of
from malariacube.report.evidence import refit_section
from malariacube.schemas.settings import RunSettings


def with_refitted_slopes(
    ledger: Ledger, settings: RunSettings, plans: Plans, matched: pd.DataFrame, surveys: pd.DataFrame | None
) -> Plans:
    """Slopes that the settings give by hand stand."""
    if surveys is not None and settings.pv_refit and settings.pv_refit.match_surveys:
        pairs = [_matched_surveys(ledger, plan, surveys) for plan in plans.values() if plan.species == "pv"]
        matched = pd.concat([matched, *filter(len, pairs)], ignore_index=True)
    fit = refit(matched, settings.model.relapse_intercept)
    slopes = fit.slopes | settings.model.relapse_slopes
    ledger.tables |= {"pv_refit": fit.terms, "pv_refit_data": matched}
    ledger.sections.append(refit_section(fit.terms, len(matched), fit.intercept))
    settings = settings.model_copy(update={"model": settings.model.model_copy(update={"relapse_slopes": slopes})})
    return {key: replace(plan, settings=settings) for key, plan in plans.items()}


def _matched_surveys(ledger: Ledger, plan: Plan, surveys: pd.DataFrame) -> pd.DataFrame:
    """Counts from outside the run's years are divided by the people at risk in its nearest year."""
    assert plan.settings.surveys is not None
    vivax = surveys[(surveys["region"] == plan.region.name) & (surveys["species"] == "pv")]
    first, last = plan.settings.years
    unit = vivax["unit"].to_numpy() - plan.region.first_unit
    people = plan.within_limits[plan.rows["unit"], plan.rows["year"].clip(first, last) - first]
    counts = plan.rows.assign(people=people)[people > 0]
    count_row = match_counts(unit, vivax["year"].to_numpy(), plan.region.units.tree.parent, counts)
    what = "lie in no unit with a P. vivax count, and are left out of the refit"
    warn_of(vivax.index[count_row < 0], what, plan.settings.surveys.path, ledger.findings)
    matched = np.flatnonzero(count_row >= 0)
    columns = {
        "relapse_zone": plan.region.units.table["relapse_zone"].to_numpy()[unit[matched]],
        "incidence": (counts["cases"] / counts["people"]).to_numpy()[count_row[matched]],
        "examined": vivax["examined"].to_numpy()[matched],
        "prevalence": vivax["pr_standard"].to_numpy()[matched],
    }
    return pd.DataFrame(columns).assign(source="polygon")
