"""The validation flow: hide some evidence, fit without it, and score the predictions of it."""

from dataclasses import replace
from functools import partial

import pandas as pd

from malariacube.flows.inputs import RunInputs
from malariacube.flows.mapping import calibrate, counts_of, make_ensembles, make_plans
from malariacube.flows.stages.estimate import fit, predict
from malariacube.planning.plan import Plans, regions_of
from malariacube.runtime.run import Run
from malariacube.schemas.errors import Findings
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.choice import trials
from malariacube.validation.trial import Trial, Validation


def validate(run: Run, inputs: RunInputs) -> Validation:
    """The validation of the route that the settings name, or else of the first that the run uses."""
    plans = calibrate(run, inputs, make_plans(run, inputs))
    possible = trials(plans, inputs.settings.validation or ValidationSettings(), partial(_without, run, inputs, plans))
    first, *others = possible
    if others:
        what = "case counts" if first == "cases" else first
        run.findings.warn(f'Only {what} were held out; set `validation.route = "{others[0].split()[0]}"` for those.')
    return hold_out(run, possible[first]())


def validate_release(run: Run, inputs: RunInputs, plans: Plans, settings: ValidationSettings) -> None:
    """Add each route's validation to the release."""
    for make_trial in trials(plans, settings, partial(_without, run, inputs, plans)).values():
        trial = make_trial()
        trial.describe(run, hold_out(run, trial))


def hold_out(run: Run, trial: Trial) -> Validation:
    with run.aside(trial.name) as aside:
        fits = fit(aside, trial.plans)
        ensembles = make_ensembles(aside, trial.plans, fits) if trial.needs_maps else {}
        return trial.score(predict(aside, trial, fits, ensembles), fits)


def _without(run: Run, inputs: RunInputs, plans: Plans, hidden: pd.DataFrame) -> pd.DataFrame:
    """The case table, with its series refitted without the hidden rows. Nothing of that goes into the release."""
    quiet = replace(run, findings=Findings(), tables={}, sections=[], assumptions=[])
    with quiet.aside("validate") as aside:
        return counts_of(aside, inputs, regions_of(plans), hidden)
