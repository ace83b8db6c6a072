"""Fit the transmission model to past cases (stages `screen` and `refine`), and forecast years that it has not seen."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.features.transmission import jobs
from malariacube.features.transmission.metcap.backtest import beside_cases
from malariacube.features.transmission.metcap.member import good_fits, is_good_fit
from malariacube.features.transmission.metcap.parameters import CENTRAL
from malariacube.features.transmission.metcap.study import RUN_METRICS, Study
from malariacube.features.transmission.reading import ScenarioInputs
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Job

_DRAWS_PER_JOB = 10


def calibrate(run: Run, inputs: ScenarioInputs, years: int, suffix: str = "") -> list[Checkpoint]:
    """Fit the central run and the best draws to the first `years`, and keep the good fits."""
    study = inputs.study.for_fitting(years)
    draws = _best_draws(run, inputs, years, suffix)
    fitting = jobs.follow if inputs.settings.transmission_drifts else jobs.refine
    refinements = {draw: Job(f"draw {draw}", fitting, {"study": study, "draw": draw}) for draw in draws}
    fits = {draw: fit.checkpoint for draw, fit in run.stage(f"refine{suffix}", refinements).items()}
    members = good_fits([jobs.read_member(fit) for fit in fits.values()])
    fitted = inputs.settings.all_years[years - 1]
    if dropped := len(draws) - len(members):
        cause = f"{dropped} of {len(draws)} fits up to {fitted} were far worse than the rest"
        run.findings.warn(f"{cause}, and are left out.")
    if unsettled := sum(not member.settled for member in members):
        cause = f"{unsettled} of {len(members)} fits up to {fitted} were still improving at the last step"
        run.findings.warn(f"{cause}. Raise `calibration.iterations`.")
    return [fits[member.draw] for member in members]


def _best_draws(run: Run, inputs: ScenarioInputs, years: int, suffix: str) -> list[int]:
    """Drifting transmission can follow any past, so only a change of interventions tells its draws apart."""
    study = inputs.study.for_fitting(years)
    size = inputs.settings.ensemble
    if inputs.settings.transmission_drifts and not study.baseline.changes:
        return [CENTRAL, *range(1, size + 1)]
    draws = range(1, inputs.settings.calibration.draws + 1 if size else 1)
    batches = [draws[first : first + _DRAWS_PER_JOB] for first in range(0, len(draws), _DRAWS_PER_JOB)]
    screens = {batch: Job(f"draws from {batch[0]}", jobs.screen, {"study": study, "draws": batch}) for batch in batches}
    screened = run.stage(f"screen{suffix}", screens).values()
    misfits = [misfit for screen in screened for misfit in screen.result["misfits"]]
    return [CENTRAL, *(draws[position] for position in np.argsort(misfits, kind="stable")[:size])]


def project(
    run: Run, inputs: ScenarioInputs, study: Study, fits: Sequence[Checkpoint], suffix: str = ""
) -> list[Checkpoint]:
    """Each member through every scenario, or in a backtest through the baseline."""
    programmes = [study.baseline] if suffix else list(inputs.programmes.values())
    drifts = inputs.settings.transmission_drifts and study.past_years
    paths = study.paths_ahead(len(fits)) if drifts else [None] * len(fits)
    arguments = {"study": study, "programmes": programmes}
    work = {
        number: Job(f"member {number}", jobs.project, arguments | {"fit": fit, "path": paths[number]})
        for number, fit in enumerate(fits)
    }
    return [projection.checkpoint for projection in run.stage(f"project{suffix}", work).values()]


def backtests(run: Run, inputs: ScenarioInputs) -> list[pd.DataFrame]:
    """Each backtest's forecast beside the cases that were hidden from it."""
    if not inputs.hidden_years:
        return []
    study = inputs.study
    drifts = inputs.settings.transmission_drifts
    if drifts:
        forecasts = _drifting_forecasts(run, inputs)
    else:
        forecasts = [_refitted_forecast(run, inputs, hidden) for hidden in inputs.hidden_years]
    return [
        beside_cases(study, list(inputs.patches["patch"]), per_person * study.world.people, hidden.start, drifts)
        for hidden, per_person in zip(inputs.hidden_years, forecasts, strict=True)
    ]


def _drifting_forecasts(run: Run, inputs: ScenarioInputs) -> list[np.ndarray]:
    """One job follows a draw through all the backtests, as each only adds a year to the one before."""
    studies = [inputs.study.hiding(hidden) for hidden in inputs.hidden_years]
    draws = _best_draws(run, inputs, inputs.hidden_years[0].start, "_holdout")
    paths = np.stack([study.paths_ahead(len(draws)) for study in studies], axis=1)
    work = {
        draw: Job(f"draw {draw}", jobs.forecast, {"studies": studies, "draw": draw, "paths": draw_paths})
        for draw, draw_paths in zip(draws, paths, strict=True)
    }
    forecasts = [jobs.read_run(forecast.checkpoint) for forecast in run.stage("project_holdout", work).values()]
    counts, misfits = (np.stack([forecast[name] for forecast in forecasts], axis=1) for name in ("counts", "misfits"))
    return [runs[is_good_fit(run_misfits)] for runs, run_misfits in zip(counts, misfits, strict=True)]


def _refitted_forecast(run: Run, inputs: ScenarioInputs, hidden: range) -> np.ndarray:
    earlier = inputs.hidden_years[-1].start - hidden.start
    suffix = f"_holdout{earlier or ''}"
    study = inputs.study.hiding(hidden)
    projections = project(run, inputs, study, calibrate(run, inputs, hidden.start, suffix), suffix)
    return observed_counts(study, projections)[:, hidden.start :]


def observed_counts(study: Study, projections: Sequence[Checkpoint]) -> np.ndarray:
    """What past cases count, per person in the baseline, as runs × years × species × patches."""
    metric = RUN_METRICS.index(study.calibration.observed)
    return np.stack([jobs.read_run(projection)["metrics"][0, metric] for projection in projections])
