"""Africa south of the Sahara is mapped as in `examples/world`, at 10′ for 2009–2023, and its household surveys are
hidden whole in three folds. The `survey` scheme leaves a country its other surveys, if it has any, and `country` leaves
none. Each fold refits the pooled curve without them. The rival repeats the region's nearest other survey, or else puts
the national cases through the printed curve. Intervals include sampling error, for an assumed 300 children a region.
Slopes and covariates were chosen on the tuning surveys, those of Cameroon, DR Congo, Ghana, Nigeria and Senegal. The
other 21 surveys are of 13 countries. The curve's form was chosen with every national mean in view.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from prevalence_curve import CountrySurveys, fitted_curve, surveyed_countries

from malariacube.flows.validate import hold_out
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.joint import JointTrial
from malariacube.validation.scores import LEVEL, RANK, whole_survey_scores
from skill import DATA, Row
from skill._africa import african_plans

TUNING = ("CMR", "COD", "GHA", "NGA", "SEN")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        countries = surveyed_countries(*african_plans(Path(folder), {"years": [2009, 2023], "replicates": 2}))
        run, plans = african_plans(Path(folder), {"years": [2009, 2023], "replicates": 40})
        for scheme in ("survey", "country"):
            yield from scored(hidden_surveys(run, plans, scheme, countries), scheme)


def hidden_surveys(run: Run, plans: Plans, scheme: str, countries: Sequence[CountrySurveys]) -> pd.DataFrame:
    """The predictions of the regions that `dhs_regions_2009_2024.csv` lists."""
    trial = JointTrial("areas", list(plans.values()), ValidationSettings(scheme=scheme, folds=3))
    hidden = pd.concat(fold.hidden for fold in trial.folds.values())
    for number, in_fold in hidden.groupby("fold"):
        known = [surveys.without(in_fold["year"][in_fold["country"] == surveys.country]) for surveys in countries]
        model = next(iter(plans.values())).settings.model.model_copy(update={"prevalence_curve": fitted_curve(known)})
        for key, plan in trial.plans.items():
            if trial.folds[key].number == number:
                trial.plans[key] = replace(plan, settings=plan.settings.model_copy(update={"model": model}))
    listed = pd.read_csv(DATA / "local/surveys/dhs_regions_2009_2024.csv").rename(columns={"iso3": "country"})
    return hold_out(run, trial).predictions.merge(listed[["country", "year"]].drop_duplicates())


def scored(predictions: pd.DataFrame, scheme: str) -> Iterator[Row]:
    is_tuning = predictions["country"].isin(TUNING)
    rival_name = "other survey" if "other_survey" in predictions else "printed curve"
    for name, regions in (("The 21 surveys", predictions[~is_tuning]), ("Tuning surveys", predictions[is_tuning])):
        guesses = regions["predicted"], regions.get("other_survey", regions["baseline"])
        model, rival = (whole_survey_scores(regions, guess.to_numpy(), None) for guess in guesses)
        coverage = regions["observed"].between(regions["lower"], regions["upper"]).mean()
        data = f"{name}, `{scheme}`"
        yield Row(data, "RMSE", model["RMSE"], rival_name, rival["RMSE"], coverage, len(regions))
        yield Row(f"{data}, ranks", "median correlation", model[RANK], rival_name, rival[RANK], higher_is_better=True)
        yield Row(f"{data}, people infected", "mapped over found", model[LEVEL], f"{rival[LEVEL]:.2f} ({rival_name})")
