"""What the intervals include and what they leave out, in words for the reader of a release."""

import math
from collections.abc import Mapping

import pandas as pd

from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.settings import RunSettings


def uncertainty_table(ledger: Ledger, plans: Plans, further_errors: Mapping[str, bool]) -> pd.DataFrame:
    """`included, error`: what the stages have told the ledger, the errors of the maps themselves, and further ones."""
    settings = next(iter(plans.values())).settings
    _describe_pattern(ledger, settings)
    if any(plan.route == "surveys" for plan in plans.values()):
        ledger.includes_error("The sampling error of the prevalence surveys, and the variation between nearby ones.")
        ledger.leaves_out_error("Any bias in where and in which season surveys were made.")
    _describe_conversion(ledger, settings)
    ledger.errors |= further_errors
    ledger.leaves_out_error(
        "Error in the population, the boundaries, the covariates and the limits of transmission, all taken as exact."
    )
    table = pd.DataFrame({"included": ledger.errors.values(), "error": ledger.errors.keys()})
    return table.sort_values("included", ascending=False, kind="stable", ignore_index=True)


def _describe_pattern(ledger: Ledger, settings: RunSettings) -> None:
    pattern = "The model's uncertainty about where in a unit the cases lie, and about units that have no count"
    if settings.model.posterior_draw:
        ledger.includes_error(f"{pattern}.")
    else:
        ledger.leaves_out_error(f"{pattern}, beyond refits with some units left out (`model.posterior_draw`).")
    fine_scale = "Variation between nearby pixels that the covariates do not explain"
    if settings.model.fine_scale_sd:
        ledger.includes_error(f"{fine_scale}.")
    else:
        ledger.leaves_out_error(f"{fine_scale} (`model.fine_scale_sd`).")


def _describe_conversion(ledger: Ledger, settings: RunSettings) -> None:
    for species in settings.species:
        curve = f"The error of the {SPECIES_NAMES[species]} curve that turns cases into prevalence, or the reverse"
        if sd := getattr(settings.model.conversion_error, species):
            factor = math.exp(1.96 * sd)
            ledger.includes_error(
                f"{curve}: up to a factor of {factor:.1f} in cases, the same in all a country's years."
            )
        else:
            ledger.leaves_out_error(f"{curve} (`model.conversion_error`).")
    ledger.leaves_out_error("How far the true relation of cases to prevalence in one place departs from that curve.")
