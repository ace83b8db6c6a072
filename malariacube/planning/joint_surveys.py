"""What a joint fit takes from surveys, what regions lend each other, and what the release says of both."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.models.joint.evidence import AREA
from malariacube.planning.joint_plan import no_surveys
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans
from malariacube.planning.region import Prepared, Regions
from malariacube.readers.inputs import Inputs
from malariacube.readers.tables.surveys import warn_of
from malariacube.report.section import Section
from malariacube.schemas.errors import some
from malariacube.tasks.job import Done

_FAR_APART = 10.0  # as a ratio of odds


def recent_points(
    ledger: Ledger, inputs: Inputs, regions: Regions, cases: pd.DataFrame, surveys: Mapping[PlanKey, pd.DataFrame]
) -> dict[PlanKey, pd.DataFrame]:
    """Each plan's surveys, less those far from the run's years if it has counts too.

    Control moves malaria in whole areas at once, so much older surveys agree on a pattern that has gone.
    """
    file = inputs.settings.surveys
    first, last = inputs.settings.years
    kept = dict(surveys)
    if file is None:
        return kept
    left_out: list[int] = []
    for key, points in surveys.items():
        if len(points) and (regions[key.region].rows_of(cases)["species"] == key.species).any():
            recent = points["year"].between(first - file.max_gap_years, last + file.max_gap_years)
            kept[key] = points[recent]
            left_out.extend(points.index[~recent])
    what = f"lie over {file.max_gap_years} years (`surveys.max_gap_years`) from the run's years, and are left out"
    warn_of(pd.Index(sorted(left_out)), f"{what} of the fit with the counts", file.path, ledger.findings)
    return kept


def area_rows(ledger: Ledger, inputs: Inputs, region: Prepared, species: str) -> pd.DataFrame:
    """The prevalence of the region's units in which anyone is at risk."""
    table = inputs.surveyed.areas
    file = inputs.settings.prevalence
    first, last = inputs.settings.years
    if table is None or file is None:
        return no_surveys()
    rows = region.rows_of(table[table["species"] == species])
    at_risk = region.units.tree.total(region.people[species])[rows["unit"], rows["year"].clip(first, last) - first] > 0
    if not at_risk.all():
        left_out = some(rows.index[~at_risk])
        ledger.findings.warn(f"{file.path}: rows {left_out} are of units where nobody is at risk, and are left out.")
    if rows["examined"][at_risk].isna().any():
        statement = f"A prevalence with neither bounds nor a sample size rests on {file.assumed_examined:g} people"
        ledger.assume("prevalence.assumed_examined", statement)
    examined = rows["examined"].fillna(file.assumed_examined / file.design_effect) / rows["tests"]
    return rows.assign(examined=examined, piece=AREA)[at_risk]


def describe_offsets(ledger: Ledger, plans: Plans, fits: Mapping[FitKey, Done]) -> None:
    """Publish how far each country's surveys lie from its counts."""
    rows = []
    for key, fit in fits.items():
        units = plans[key.plan].region.units.table
        for first_unit, mean, sd, surveys in fit.result.survey_offsets:
            country = units["unit_id"][first_unit] if units["level"][first_unit] == 0 else key.plan.region
            rows.append(
                (key.plan.region, country, key.plan.species, surveys, *np.exp(mean + np.array([0, -1.96, 1.96]) * sd))
            )
    if not rows:
        return
    table = pd.DataFrame(rows, columns=["region", "country", "species", "surveys", "odds_ratio", "lower", "upper"])
    ledger.tables["survey_offsets"] = table
    text = (
        "Surveys and counts were fitted together. The surveys shape the map inside each country, and the counts set "
        "its level. The table gives the odds of infection in the surveys over the odds that the mapped cases imply. A "
        "ratio above 1 means that surveys find more infections than the map shows, as they do where many cases go "
        "unreported."
    )
    ledger.sections.append(Section("Surveys beside counts", [text], tables=[table]))
    for row in table[np.abs(np.log(table["odds_ratio"])) > np.log(_FAR_APART)].itertuples():
        ledger.findings.warn(
            f"The {row.species} surveys of {row.country} find {row.odds_ratio:.2g} times the odds of infection "
            "that its counts imply. The map keeps the level of the counts: check them, or map the surveys without them."
        )
