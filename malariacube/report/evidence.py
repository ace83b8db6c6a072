"""The report's sections on what the maps rest on, and on what was learned from surveys."""

import pandas as pd

from malariacube.report.section import Section
from malariacube.report.surveys import mapped_picture, surveys_picture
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


def offsets_section(table: pd.DataFrame) -> Section:
    text = (
        "Surveys and counts were fitted together. Both shape the map inside each country, and the counts set its "
        "cases. The table gives the odds of infection in the surveys over the odds that those cases imply on the usual "
        "curve. A ratio above 1 means many infections for each case, as where many cases go unreported, and one below "
        "1 means few, as where treatment is prompt."
    )
    return Section("Surveys beside counts", [text], tables=[table])


def disagreements_section(table: pd.DataFrame) -> Section:
    text = (
        "In these units, surveys find at least twice, or at most half, the odds of infection that the counts imply, "
        "beside the rest of the country. Where counts give only a pattern, the map takes part of that for a difference "
        "in reporting: `reporting_ratio` is what the unit reports for each mapped case, over its country's usual."
    )
    return Section("Where surveys and counts disagree", [text], tables=[table])


def mapped_section(surveys: pd.DataFrame) -> Section:
    """Of the table `surveys_mapped`."""
    text = (
        "The published prevalence beside what each survey found, at the standard ages and by microscopy. The map was "
        "fitted to these surveys, so this shows how closely it follows them, and not how well it predicts."
    )
    national = national_means(surveys)
    tables = [national] if len(national) else []
    return Section("Surveys beside the map", [text], [mapped_picture(surveys, national)], tables)


def national_means(table: pd.DataFrame) -> pd.DataFrame:
    """Of the rows of `surveys_mapped` that are areas: the mean over their people, by country, species and year."""
    areas = table.dropna(subset="people")
    infected = areas[["found", "mapped"]].mul(areas["people"], axis=0).assign(people=areas["people"])
    sums = infected.groupby([areas["country"], areas["species"], areas["year"]]).sum()
    return sums[["found", "mapped"]].div(sums["people"], axis=0).reset_index()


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
