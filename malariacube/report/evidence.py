"""The report's sections on what the maps rest on, and on what was learned from surveys."""

import pandas as pd

from malariacube.report.section import Section
from malariacube.report.surveys import surveys_picture
from malariacube.schemas.evidence import NEARBY_KM, NEARBY_YEARS


def evidence_section(people: pd.DataFrame) -> Section:
    """`people` has `species, year` and a column for each kind of evidence, in any number of rows."""
    everyone = people.groupby(["species", "year"]).sum()
    percent = (100 * everyone.div(everyone.sum(axis=1), axis=0)).round(1).reset_index()
    text = (
        "Each place and year has the strongest evidence that applies to it. Local counts are those of a unit below "
        f"the country. Surveys are nearby if they were made within {NEARBY_KM:g} km, or give the prevalence of the "
        f"place's own unit, within {NEARBY_YEARS} years. Where there is a national total only, the pattern inside the "
        "country comes from the covariates and from other countries, and should not decide between its provinces. "
        "Where there is nothing, so does its level. The table gives the per cent of people with each kind of evidence."
    )
    return Section("What the estimates rest on", [text], tables=[percent])


def surveys_section(surveys: pd.DataFrame) -> Section:
    """Of those that the cartographic model was fitted to."""
    text = (
        f"{len(surveys):,} P. falciparum surveys were fitted, after standardising them to microscopy at ages 2–10. "
        "Far from any survey the map reverts to what the covariates suggest, with a wide interval. "
        "Any P. vivax there is a ratio of P. falciparum."
    )
    summary = surveys.groupby("region", as_index=False).agg(
        surveys=("year", "size"), examined=("examined", "sum"), first=("year", "min"), last=("year", "max")
    )
    return Section("Surveys", [text], [surveys_picture(surveys)], [summary])


def offsets_section(offsets: pd.DataFrame) -> Section:
    text = (
        "Surveys and counts were fitted together. The surveys shape the map inside each country, and the counts set "
        "its level. The table gives the odds of infection in the surveys over the odds that the mapped cases imply. A "
        "ratio above 1 means that surveys find more infections than the map shows, as they do where many cases go "
        "unreported."
    )
    return Section("Surveys beside counts", [text], tables=[offsets])


def learners_section(learners: pd.DataFrame) -> Section:
    text = (
        "Six learners were tuned to predict the surveys' incidence from the covariates. The selected ones' surfaces "
        "are covariates of the disaggregation. A learner has skill where its held-out error is below that of the mean."
    )
    return Section("Learned covariates", [text], tables=[learners])


def refit_section(terms: pd.DataFrame, records: int, intercept: float) -> Section:
    text = (
        f"The slopes of logit prevalence on log incidence were refitted to {records:,} matched records, with the "
        f"intercept held at {intercept:g}. The maps leave out the terms of surveys matched to units' counts."
    )
    return Section("P. vivax prevalence from incidence", [text], tables=[terms])
