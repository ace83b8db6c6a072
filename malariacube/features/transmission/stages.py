"""The stages of a simulation: start or calibrate an ensemble, project it, and tabulate what it gives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.features.transmission import jobs
from malariacube.features.transmission.fatality import reference_years, with_fatality
from malariacube.features.transmission.metcap import tables as tabulate
from malariacube.features.transmission.metcap.backtest import beside_cases, skill_by_origin, skill_table
from malariacube.features.transmission.metcap.compartments import SPECIES
from malariacube.features.transmission.metcap.equilibrium import log_gap
from malariacube.features.transmission.metcap.member import good_fits, is_good_fit
from malariacube.features.transmission.metcap.outcomes import as_table, elimination, outcomes, summarised, totals
from malariacube.features.transmission.metcap.parameters import CENTRAL
from malariacube.features.transmission.metcap.study import RUN_METRICS, Study
from malariacube.features.transmission.reading import ScenarioInputs
from malariacube.planning.runner import Runner
from malariacube.schemas.errors import some
from malariacube.schemas.scenario import ALL_PATCHES
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Job

_DRAWS_PER_JOB = 10


def calibrate(run: Runner, inputs: ScenarioInputs, years: int, suffix: str = "") -> list[Checkpoint]:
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


def _best_draws(run: Runner, inputs: ScenarioInputs, years: int, suffix: str) -> list[int]:
    """Drifting transmission can follow any past, so only a change of interventions tells its draws apart."""
    study = inputs.study.for_fitting(years)
    size = inputs.settings.ensemble
    if inputs.settings.transmission_drifts and not study.baseline.changes:
        return [CENTRAL, *range(1, size + 1)]
    draws = range(1, inputs.settings.calibration.draws + 1 if size else 1)
    batches = [draws[first : first + _DRAWS_PER_JOB] for first in range(0, len(draws), _DRAWS_PER_JOB)]
    screens = {batch: Job(f"draws from {batch[0]}", jobs.screen, {"study": study, "draws": batch}) for batch in batches}
    screened = run.stage(f"screen{suffix}", screens).values()
    misfits = [misfit for screen in screened for misfit in screen.result.misfits]
    return [CENTRAL, *(draws[position] for position in np.argsort(misfits, kind="stable")[:size])]


def project(
    run: Runner, inputs: ScenarioInputs, study: Study, fits: Sequence[Checkpoint], suffix: str = ""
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


def backtests(run: Runner, inputs: ScenarioInputs) -> list[pd.DataFrame]:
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


def _drifting_forecasts(run: Runner, inputs: ScenarioInputs) -> list[np.ndarray]:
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


def _refitted_forecast(run: Runner, inputs: ScenarioInputs, hidden: range) -> np.ndarray:
    earlier = inputs.hidden_years[-1].start - hidden.start
    suffix = f"_holdout{earlier or ''}"
    study = inputs.study.hiding(hidden)
    projections = project(run, inputs, study, calibrate(run, inputs, hidden.start, suffix), suffix)
    return observed_counts(study, projections)[:, hidden.start :]


def observed_counts(study: Study, projections: Sequence[Checkpoint]) -> np.ndarray:
    """What past cases count, per person in the baseline, as runs × years × species × patches."""
    metric = RUN_METRICS.index(study.calibration.observed)
    return np.stack([jobs.read_run(projection)["metrics"][0, metric] for projection in projections])


_TRIES = 10
"""Draws that a member may try for one that can keep up the starting incidence."""
_POOR_FIT = 0.5
"""The log RMSE above which a species' fit gets a warning."""
_NEARLY = 1.1
"""Forecasts get a warning if their error is more than this many times that of "no change"."""


def start(run: Runner, inputs: ScenarioInputs) -> list[Checkpoint]:
    """Without past cases, every member is a draw from the ranges that starts at the central run's incidence."""
    study = inputs.study.first(1)
    size = inputs.settings.ensemble
    central = run.single("start", Job("central run", jobs.start_central, {"study": study}))
    incidence = np.array(central.result.incidence)
    _review_start(run, inputs, incidence)
    arguments = {"study": study, "incidence": incidence}
    alike = {
        number: Job(f"member {number + 1}", jobs.start_alike, arguments | {"draws": range(first, first + _TRIES)})
        for number, first in enumerate(range(1, size * _TRIES + 1, _TRIES))
    }
    members = [drawn.checkpoint for drawn in run.stage("draw", alike).values() if drawn.result.incidence]
    if len(members) < size:
        cause = f"Only {len(members)} of {size} members found parameters that keep up the starting incidence"
        run.findings.warn(f"{cause}, so the intervals rest on few runs.")
    return [central.checkpoint, *members]


def _review_start(run: Runner, inputs: ScenarioInputs, reached: np.ndarray) -> None:
    study = inputs.study
    names = inputs.patches["name"]
    for row, species in enumerate(SPECIES):
        if study.mosquitoes is not None and len(none := names[(study.mosquitoes[row] > 0) & (reached[row] == 0)]):
            run.findings.warn(f"The mosquitoes of {some(none)} are too few to keep up {species}, so there is none.")
        if study.incidence is None:
            continue
        gaps = log_gap(reached[row], study.incidence[row], study.world.people)
        for name, highest in zip(names[gaps < -jobs.NEAR], reached[row, gaps < -jobs.NEAR], strict=True):
            cause = f"its {species} `incidence` is more than these parameters can keep up, which is about {highest:.3g}"
            run.findings.problem(f"patch `{name}`", cause, "Give cases per person-year, or change the parameters")
        if len(imported := names[gaps > jobs.NEAR]):
            cause = f"Visits to other patches give {some(imported)} more {species} than their `incidence`"
            run.findings.warn(f"{cause}. A higher `parameters.isolation_per_km` would give less.")
    run.findings.stop_on_problems()


def tables_of(
    run: Runner, inputs: ScenarioInputs, fits: Sequence[Checkpoint], projections: Sequence[Checkpoint]
) -> tuple[dict[str, pd.DataFrame], xr.Dataset]:
    """A simulation's tables, and its yearly results as arrays."""
    study = inputs.study
    runs = _outcomes(inputs, projections)
    yearly = summarised(runs)
    members = [jobs.read_member(fit) for fit in fits]
    states = jobs.read_run(projections[0])["states"]
    tables = {
        "results": as_table(yearly),
        "totals": as_table(summarised(totals(runs, inputs.compared_years))),
        "elimination": elimination(runs, inputs.settings.elimination),
        "patches": tabulate.patch_table(inputs.patches, inputs.species, members),
        "parameters": tabulate.parameter_table(study, members),
    }
    if inputs.fatality is not None:
        tables["fatality"] = inputs.fatality
    if study.past_years:
        tables |= _scores(run, inputs, projections)
    names = dict(zip(inputs.patches["patch"], inputs.patches["name"], strict=True)) | {ALL_PATCHES: "All patches"}
    tables = {
        name: table.assign(name=table["patch"].map(names)) if "patch" in table else table
        for name, table in tables.items()
    }
    tables["states"] = tabulate.state_table(study.world, states, list(inputs.programmes), inputs.patches["patch"])
    return tables, tabulate.as_arrays(yearly)


def _outcomes(inputs: ScenarioInputs, projections: Sequence[Checkpoint]) -> xr.Dataset:
    metrics = np.stack([jobs.read_run(one)["metrics"] for one in projections])
    patches = list(inputs.patches["patch"])
    labels = {
        "member": range(len(metrics)),
        "scenario": list(inputs.programmes),
        "metric": list(RUN_METRICS),
        "year": list(inputs.settings.all_years),
        "species": list(SPECIES),
        "patch": patches,
    }
    per_person = xr.DataArray(metrics, labels, list(labels)).sel(species=list(inputs.species)).to_dataset("metric")
    if inputs.fatality is not None:
        years = reference_years(inputs.settings, inputs.study.past_years)
        per_person = with_fatality(per_person, inputs.fatality, years, inputs.settings.seed)
    return outcomes(per_person, xr.DataArray(inputs.study.world.people, {"patch": patches}))


def _scores(run: Runner, inputs: ScenarioInputs, projections: Sequence[Checkpoint]) -> dict[str, pd.DataFrame]:
    """The fit beside the past cases, and forecasts of them by calibrations that never saw them."""
    study = inputs.study
    patches = list(inputs.patches["patch"])
    fitted = observed_counts(study, projections)[:, : study.past_years] * study.world.people
    fit = beside_cases(study, patches, fitted, study.past_years, inputs.settings.transmission_drifts)
    fit = pd.concat([fit, *backtests(run, inputs)], ignore_index=True)
    skill = skill_table(fit)
    for row in skill[(skill["kind"] == "fit") & (skill["log_rmse"] > _POOR_FIT)].itertuples():
        run.findings.warn(f"The model follows past {row.species} cases poorly: its log RMSE is {row.log_rmse:.2f}.")
    errors = skill.set_index(["species", "kind"])["log_rmse"]
    for row in skill[skill["kind"] == "forecast"].itertuples():
        if row.log_rmse > (simple := errors[row.species, "no change"]) * _NEARLY:
            cause = f"In backtests, “no change” forecast {row.species} cases better than the model"
            run.findings.warn(f"{cause}: its log RMSE is {simple:.2f} against {row.log_rmse:.2f}.")
    return {"fit": fit, "skill": skill} | ({"backtests": skill_by_origin(fit)} if inputs.hidden_years else {})
