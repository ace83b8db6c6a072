"""Compare: set the maps beside their surveys, and name the places where surveys and counts disagree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logit

from malariacube.flows.stages.estimate import Ensembles, Fits
from malariacube.models.joint.evidence import AREA
from malariacube.models.joint.model import SURVEY_SDS
from malariacube.models.prevalence.departures import ROUND_SD
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.planning.surveyed import prevalence_job, with_country_and_people
from malariacube.report.evidence import disagreements_section, mapped_section, offsets_section
from malariacube.runtime.run import Run
from malariacube.schemas.cube import QUANTILES
from malariacube.schemas.errors import some
from malariacube.tasks.estimate.predict import PREVALENCE
from malariacube.tasks.job import Done, Job

_FAR_FROM_THE_CURVE = 4.0  # a country's ratio of odds
_FAR_FROM_ITS_COUNTRY = 2.0  # a unit's
_ALLOWED_SDS = 3.0


def map_at_surveys(run: Run, plans: Plans, ensembles: Ensembles) -> Mapping[PlanKey, Done]:
    def job_of(key: PlanKey) -> Job:
        return prevalence_job(str(key), plans[key], ensembles[key], plans[key].fitted_surveys)

    return run.start("compare", [key for key in ensembles if len(plans[key].fitted_surveys)], job_of)


def compare_with_surveys(run: Ledger, plans: Plans, mapped: Mapping[PlanKey, Done]) -> None:
    """Publish each survey beside the map, and name the areas that the map does not follow."""
    if not mapped:
        return
    tables = [_beside_map(plans[key], job.checkpoint.folder.read_npy(PREVALENCE)) for key, job in mapped.items()]
    table = run.tables["surveys_mapped"] = pd.concat(tables, ignore_index=True)
    run.sections.append(mapped_section(table))
    if len(missed := table[_is_missed(table)]):
        places = (
            f"{row.unit_id} in {row.year} ({row.species}: {row.found:.1%} found, {row.mapped:.1%} mapped)"
            for row in missed.itertuples()
        )
        run.findings.warn(
            f"The map lies further from the surveys of {some(places)} than sampling explains. "
            "Other years and places outweigh them: check those rows, and see the table `surveys_mapped`."
        )


def _beside_map(plan: Plan, members: np.ndarray) -> pd.DataFrame:
    rows = with_country_and_people(plan, plan.fitted_surveys).rename_axis("row").reset_index()
    lower, upper = np.quantile(members[:, 1:], QUANTILES, axis=1, method="weibull")
    is_area = rows["piece"] == AREA
    unit_ids = plan.region.units.table["unit_id"].to_numpy()[rows["unit"]]
    table = rows.assign(unit_id=unit_ids, kind=np.where(is_area, "area", "point"), species=plan.species)
    place = ["kind", "row", "country", "unit_id", "longitude", "latitude"]
    table = table.reindex(columns=[*place, "year", "species", "people", "examined"])
    return table.assign(found=rows["pr_standard"], mapped=members[:, 0], lower=lower, upper=upper)


def _is_missed(table: pd.DataFrame) -> pd.Series:
    """Areas only, as single sites scatter too widely to judge a map by."""
    examined = table["examined"]
    found, mapped = ((table[name] * examined + 0.5) / (examined + 1) for name in ("found", "mapped"))
    variance = 1 / (examined * found * (1 - found)) + SURVEY_SDS["area_sd"][0] ** 2 + ROUND_SD**2
    return (table["kind"] == "area") & ((logit(found) - logit(mapped)).abs() > _ALLOWED_SDS * np.sqrt(variance))


def compare_evidence(ledger: Ledger, plans: Plans, fits: Fits) -> None:
    """Publish how far the surveys lie from the counts, in each country and in each unit that has both."""
    countries = []
    units = []
    for key, fit in fits.items():
        labels = plans[key.plan].region.units.table
        for first_unit, mean, sd, surveys in fit.result.survey_offsets:
            country = labels["unit_id"][first_unit] if labels["level"][first_unit] == 0 else key.plan.region
            countries.append((key.plan.region, country, key.plan.species, surveys, *_ratio_and_bounds(mean, sd)))
        for unit, mean, sd, reporting in fit.result.disagreements:
            about = labels.loc[unit, ["unit_id", "level", "name"]]
            units.append((*about, key.plan.species, *_ratio_and_bounds(mean, sd), np.exp(reporting)))
    ratios = ["odds_ratio", "lower", "upper"]
    if countries:
        _describe_countries(
            ledger, pd.DataFrame(countries, columns=["region", "country", "species", "surveys", *ratios])
        )
    if units:
        columns = ["unit_id", "level", "name", "species", *ratios, "reporting_ratio"]
        _describe_units(ledger, pd.DataFrame(units, columns=columns))


def _ratio_and_bounds(log_mean: float, log_sd: float) -> np.ndarray:
    return np.exp(log_mean + np.array([0, -1.96, 1.96]) * log_sd)


def _describe_countries(ledger: Ledger, table: pd.DataFrame) -> None:
    ledger.tables["survey_offsets"] = table
    ledger.sections.append(offsets_section(table))
    for row in table[np.abs(np.log(table["odds_ratio"])) > np.log(_FAR_FROM_THE_CURVE)].itertuples():
        ledger.findings.warn(
            f"The {row.species} surveys of {row.country} find {row.odds_ratio:.2g} times the odds of infection "
            "that its counts imply. The map keeps the cases of the counts: check them, or map the surveys without them."
        )


def _describe_units(ledger: Ledger, table: pd.DataFrame) -> None:
    ledger.tables["survey_disagreements"] = table
    distance = np.abs(np.log(table["odds_ratio"]))
    is_striking = (distance > np.log(_FAR_FROM_ITS_COUNTRY)) & ((table["lower"] > 1) | (table["upper"] < 1))
    striking = table.loc[distance[is_striking].sort_values(ascending=False).index]
    if striking.empty:
        return
    ledger.sections.append(disagreements_section(striking))
    places = (f"{row.name} ({row.species}, {row.odds_ratio:.2g} times)" for row in striking.itertuples())
    ledger.findings.warn(
        f"Surveys find other odds of infection than the counts imply in {some(places)}, for their country. "
        "Check the completeness of those counts, and see the table `survey_disagreements`."
    )
