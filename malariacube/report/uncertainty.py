"""What the intervals include and what they leave out, in words for the reader of a release."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.counts import CountError
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import Route

_POISSON = "Chance in the number of cases counted (Poisson error), which is small in a large count."


@dataclass(kw_only=True)
class Caveats:
    """What a reader must know to judge the intervals, gathered as a run goes."""

    assumptions: list[str] = field(default_factory=list)
    """Each setting used that stands in for an unpublished figure."""
    errors: dict[str, bool] = field(default_factory=dict)
    """Whether the intervals include each source of error, which a plain sentence describes."""

    def assume(self, setting: str, statement: str) -> None:
        if (line := f"{statement} (`{setting}`).") not in self.assumptions:
            self.assumptions.append(line)

    def includes_error(self, statement: str) -> None:
        """Tell the reader of an error that the intervals include."""
        self.errors[statement] = True

    def leaves_out_error(self, statement: str) -> None:
        """Tell the reader of an error that the intervals leave out, and of the setting that would add it."""
        self.errors[statement] = False


def describe_totals(
    caveats: Caveats, settings: RunSettings, totals: pd.DataFrame, correlations: tuple[float, float], has_patterns: bool
) -> None:
    """`totals` are the case table's coarsest rows, with `modelled` true for those that a time series gave.

    `correlations` are those of their errors between years and between units.
    """
    modelled = totals["modelled"]
    bounded = totals["cases_lower"].notna()
    adjusted = totals["events"].notna() if "events" in totals else pd.Series(False, totals.index)
    if (~bounded).any():
        caveats.includes_error(_POISSON)
    if (~bounded | totals.get("unbounded", pd.Series(0, totals.index)).eq(1)).any():
        _describe_plain_counts(caveats, settings.cases.error if settings.cases else CountError(), correlations[0])
    if (bounded & ~modelled & ~adjusted).any():
        _describe_bounds(caveats, *correlations)
    if adjusted.any():
        _describe_reports(caveats, totals[adjusted])
    if modelled.any():
        caveats.includes_error(
            "The error of the time series, above all in years with no count. "
            "Each replicate follows one whole path, so its years move together."
        )
    if has_patterns:
        caveats.leaves_out_error(
            "Differences between places in the share of cases that is reported, except where surveys show them. "
            "Elsewhere, counts that give a pattern are taken to miss the same share throughout their parent."
        )


def _describe_plain_counts(caveats: Caveats, error: CountError, year_correlation: float) -> None:
    if error.shared:
        caveats.includes_error(
            f"An error that all of a country's counts share, of up to a factor of {_factor(error.shared)} "
            "(`cases.error`). It does not average away in a total."
        )
    else:
        caveats.leaves_out_error(
            "Cases that were never reported, or were wrongly diagnosed. Counts without bounds are taken as complete "
            "and right, although this is usually the largest error of all. State it with `cases.error`, give bounds, "
            "or adjust the raw counts with `[reports]`."
        )
        caveats.assume("cases.error", "Counts without bounds are complete, and have no error that a country shares")
    if error.independent:
        caveats.includes_error(
            f"An error of each unit's own count, of up to a factor of {_factor(error.independent)} "
            "(`cases.error.independent`)."
        )
    if error.shared or error.independent:
        _assume_lasting(caveats, year_correlation)


def _describe_bounds(caveats: Caveats, year_correlation: float, unit_correlation: float) -> None:
    caveats.includes_error("The bounds that came with the totals, read as 95% intervals.")
    _assume_lasting(caveats, year_correlation)
    caveats.assume(
        "cases.unit_correlation",
        f"Errors within bounds have a correlation of {unit_correlation:g} between the units and species of a "
        "country, and none between countries",
    )
    caveats.leaves_out_error("Any error of method that several countries' totals have in common.")


def _assume_lasting(caveats: Caveats, year_correlation: float) -> None:
    statement = f"A total's error has a correlation of {year_correlation:g} from one year to the next"
    caveats.assume("cases.year_correlation", statement)


def _describe_reports(caveats: Caveats, rows: pd.DataFrame) -> None:
    caveats.includes_error(
        "The range of the share who seek care, and of malaria among those who seek none. Each is drawn once for all "
        "the units and years that rest on it, so it stays whole in a total and cancels in a change."
    )
    if not rows["modelled"].all():
        caveats.includes_error(_POISSON)
    for name, setting, what in (
        ("completeness", "completeness_error", "the completeness of reporting"),
        ("species_share", "species_error", "the species' shares of cases"),
    ):
        filled = rows[f"{name}_filled"] > 0
        uncertain = rows[f"{name}_sd"] != 0
        if (filled & uncertain).any():
            caveats.includes_error(f"The error of {what}, where a figure was filled from other years.")
        if (~filled & uncertain).any():
            caveats.includes_error(f"The error of {what} as stated in the reports (`reports.{setting}`).")
        elif name == "completeness" or (~filled).any():
            caveats.leaves_out_error(f"Any error in {what} as stated or assumed. `reports.{setting}` adds it.")
    caveats.leaves_out_error(
        "Errors of diagnosis and of test positivity, and any difference between the care-seeking of feverish children "
        "and that of people with malaria."
    )


def _factor(log_sd: float) -> str:
    return f"{np.exp(1.96 * log_sd):.2f}"


def uncertainty_table(
    caveats: Caveats, settings: RunSettings, routes: Collection[Route], further_errors: Mapping[str, bool]
) -> pd.DataFrame:
    """`included, error`: what the stages have told, the errors of the maps themselves, and further ones."""
    _describe_pattern(caveats, settings)
    if "surveys" in routes:
        caveats.includes_error("The sampling error of the prevalence surveys, and the variation between nearby ones.")
        caveats.leaves_out_error("Any bias in where and in which season surveys were made.")
    _describe_conversion(caveats, settings, routes)
    caveats.leaves_out_error("Error in the fitted variances and ranges of the spatial model, which replicates share.")
    caveats.errors |= further_errors
    caveats.leaves_out_error(
        "Error in the population, the boundaries, the covariates and the limits of transmission, all taken as exact."
    )
    table = pd.DataFrame({"included": caveats.errors.values(), "error": caveats.errors.keys()})
    return table.sort_values("included", ascending=False, kind="stable", ignore_index=True)


def _describe_pattern(caveats: Caveats, settings: RunSettings) -> None:
    pattern = "The model's uncertainty about where in a unit the cases lie, and about units that have no count"
    if settings.model.posterior_draw:
        caveats.includes_error(f"{pattern}.")
    else:
        caveats.leaves_out_error(f"{pattern}, beyond refits with some units left out (`model.posterior_draw`).")
    fine_scale = "Variation between nearby pixels that the covariates do not explain"
    if settings.model.fine_scale_sd:
        caveats.includes_error(f"{fine_scale}.")
    else:
        caveats.leaves_out_error(f"{fine_scale} (`model.fine_scale_sd`).")


def _describe_conversion(caveats: Caveats, settings: RunSettings, routes: Collection[Route]) -> None:
    for species in settings.species:
        curve = f"The error of the {SPECIES_NAMES[species]} curve that turns cases into prevalence, or the reverse"
        sd = getattr(settings.model.conversion_error, species)
        if sd and species == "pf" and settings.model.link == "log" and set(routes) != {"surveys"}:
            caveats.includes_error(
                f"{curve}: what a country's surveys leave open. Without any, it is the spread between African "
                f"countries, or on the printed curve up to a factor of {_factor(sd)} in cases."
            )
        elif sd:
            factor = math.exp(1.96 * sd)
            caveats.includes_error(
                f"{curve}: up to a factor of {factor:.1f} in cases, the same in all a country's years."
            )
        else:
            caveats.leaves_out_error(f"{curve} (`model.conversion_error`).")
    caveats.leaves_out_error("How far the true relation of cases to prevalence in one place departs from that curve.")
