"""Fit the ensemble of fatality models."""

from malariacube.models.burden.ensemble import FatalityEnsemble, Training
from malariacube.planning.burden.ensemble import describe_ensemble, usable_training
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.tasks.burden.deaths import fit_ensemble
from malariacube.tasks.job import Job


def fitted_ensemble(run: Run, inputs: Inputs) -> tuple[FatalityEnsemble, Training]:
    settings = inputs.settings
    training = usable_training(run, inputs)
    assert settings.deaths is not None
    stacked = settings.deaths.is_stacked(settings.preset)
    arguments = {"training": training, "seed": settings.seed, "replicates": settings.replicates, "stacked": stacked}
    folder = run.single("death_ensemble", Job("ensemble", fit_ensemble, arguments)).checkpoint.folder
    ensemble = FatalityEnsemble(**folder.read_npz("ensemble.npz"))
    describe_ensemble(run, ensemble, training, folder.read_npz("held_out.npz"), stacked)
    return ensemble, training
