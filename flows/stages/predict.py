"""Predict: what each fold's model says of the evidence that it has not seen."""

from malariacube.flows.stages.assemble import Ensembles
from malariacube.flows.stages.fit import Fits
from malariacube.planning.keys import PlanKey
from malariacube.planning.validation.trial import Trial
from malariacube.runtime.run import Run
from malariacube.tasks.job import Done


def predict(run: Run, trial: Trial, fits: Fits, ensembles: Ensembles) -> dict[PlanKey, Done]:
    return run.stage("predict", {key: trial.prediction(key, fits, ensembles) for key in trial.plans})
