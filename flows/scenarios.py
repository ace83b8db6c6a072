"""The stages of a simulation: find the ensemble, project it through every scenario, and write the results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.flows.context import Run
from malariacube.models.metcap import tables as tabulate
from malariacube.models.metcap.calibration import good_fits
from malariacube.models.metcap.compartments import SPECIES
from malariacube.models.metcap.equilibrium import log_gap
from malariacube.models.metcap.model import Programme
from malariacube.models.metcap.outcomes import TOTALS, as_table, elimination, outcomes, summarised
from malariacube.models.metcap.parameters import CENTRAL
from malariacube.models.metcap.study import RUN_METRICS, Study
from malariacube.readers.scenario import ScenarioInputs
from malariacube.report.simulation import simulation_html
from malariacube.schemas.errors import some
from malariacube.schemas.scenario import ALL_PATCHES, BASELINE
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.simulation import Simulation, write_simulation
from malariacube.tasks import simulate as jobs
from malariacube.tasks.job import Job, versions

_DRAWS_PER_JOB = 10
_TRIES = 10
"""Draws that a member may try for one that can keep up the starting incidence."""
_POOR_FIT = 0.5
"""The log RMSE above which a species' fit gets a warning."""


def run_scenarios(run: Run, inputs: ScenarioInputs) -> Simulation:
    settings, study = inputs.settings, inputs.study
    fits = _calibrate(run, inputs, study.past_years, "") if study.past_years else _start(run, inputs)
    projections = _project(run, "project", study, fits, list(inputs.programmes.values()))
    runs = _outcomes(inputs, projections, list(inputs.programmes))
    yearly, members = summarised(runs), [jobs.read_member(fit) for fit in fits]
    states = jobs.read_run(projections[0])["states"]
    tables = {
        "results": as_table(yearly),
        "totals": as_table(summarised(runs[list(TOTALS)].sel(year=list(inputs.compared_years)).sum("year"))),
        "elimination": elimination(runs, settings.elimination),
        "patches": tabulate.patch_table(inputs.patches, inputs.species, members),
        "parameters": tabulate.parameter_table(study, members),
    }
    if study.past_years:
        tables |= _scores(run, inputs, yearly)
    names = dict(zip(inputs.patches["patch"], inputs.patches["name"], strict=True)) | {ALL_PATCHES: "All patches"}
    tables = {
        name: table.assign(name=table["patch"].map(names)) if "patch" in table else table
        for name, table in tables.items()
    }
    tables["states"] = tabulate.state_table(study.world, states, list(inputs.programmes), inputs.patches["patch"])

    def write() -> Simulation:
        report = simulation_html(settings, tables, inputs.compared_years, len(members), run.findings.warnings)
        record = {
            "settings": settings.model_dump(mode="json"),
            "release": inputs.release,
            "versions": versions(),
            "runs": len(members),
            "compared_years": [inputs.compared_years[0], inputs.compared_years[-1]],
            "warnings": run.findings.warnings,
            "stages": {name: stage.model_dump() for name, stage in run.stages.items()},
        }
        return write_simulation(run.store, tables, tabulate.as_arrays(yearly), report, record)

    return run.step("write", write)


def _calibrate(run: Run, inputs: ScenarioInputs, years: int, suffix: str) -> list[Checkpoint]:
    """Fit to the first `years`: rank the draws, refine the best beside the central run, and keep the good fits."""
    study, size = inputs.study.first(years), inputs.settings.ensemble
    study = replace(study, calibration=study.calibration.model_copy(update={"holdout_years": 0}))
    draws = range(1, inputs.settings.calibration.draws + 1 if size else 1)
    batches = [draws[first : first + _DRAWS_PER_JOB] for first in range(0, len(draws), _DRAWS_PER_JOB)]
    screens = [Job(f"draws from {batch[0]}", jobs.screen, {"study": study, "draws": batch}) for batch in batches]
    misfits = [misfit for done in run.stage(f"screen{suffix}", screens) for misfit in done.result["misfits"]]
    best = [CENTRAL, *(draws[position] for position in np.argsort(misfits, kind="stable")[:size])]
    refinements = [Job(f"draw {draw}", jobs.refine, {"study": study, "draw": draw}) for draw in best]
    fits = dict(zip(best, (done.checkpoint for done in run.stage(f"refine{suffix}", refinements)), strict=True))
    members, fitted = good_fits([jobs.read_member(fit) for fit in fits.values()]), inputs.settings.all_years[years - 1]
    if dropped := len(best) - len(members):
        run.findings.warn(
            f"{dropped} of {len(best)} fits up to {fitted} were far worse than the rest, and are left out."
        )
    if unsettled := sum(not member.settled for member in members):
        cause = f"{unsettled} of {len(members)} fits up to {fitted} were still improving at the last step"
        run.findings.warn(f"{cause}. Raise `calibration.iterations`.")
    return [fits[member.draw] for member in members]


def _start(run: Run, inputs: ScenarioInputs) -> list[Checkpoint]:
    """Without past cases, every member is a draw from the ranges that starts at the central run's incidence."""
    study, size = inputs.study.first(1), inputs.settings.ensemble
    (central,) = run.stage("start", [Job("central run", jobs.start_central, {"study": study})])
    incidence = np.array(central.result["incidence"])
    _review_start(run, inputs, incidence)
    arguments = {"study": study, "incidence": incidence}
    alike = [
        Job(f"member {number + 1}", jobs.start_alike, arguments | {"draws": range(first, first + _TRIES)})
        for number, first in enumerate(range(1, size * _TRIES + 1, _TRIES))
    ]
    found = [done.checkpoint for done in run.stage("draw", alike) if done.result["found"]]
    if len(found) < size:
        cause = f"Only {len(found)} of {size} members found parameters that keep up the starting incidence"
        run.findings.warn(f"{cause}, so the intervals rest on few runs.")
    return [central.checkpoint, *found]


def _review_start(run: Run, inputs: ScenarioInputs, reached: np.ndarray) -> None:
    study, names = inputs.study, inputs.patches["name"]
    for own, species in enumerate(SPECIES):
        if study.mosquitoes is not None and len(none := names[(study.mosquitoes[own] > 0) & (reached[own] == 0)]):
            run.findings.warn(f"The mosquitoes of {some(none)} are too few to keep up {species}, so there is none.")
        if study.incidence is None:
            continue
        gaps = log_gap(reached[own], study.incidence[own], study.world.people)
        for name, highest in zip(names[gaps < -jobs.NEAR], reached[own, gaps < -jobs.NEAR], strict=True):
            cause = f"its {species} `incidence` is more than these parameters can keep up, which is about {highest:.3g}"
            run.findings.problem(f"patch `{name}`", cause, "Give cases per person-year, or change the parameters")
        if len(imported := names[gaps > jobs.NEAR]):
            cause = f"Visits to other patches give {some(imported)} more {species} than their `incidence`"
            run.findings.warn(f"{cause}. A higher `parameters.isolation_per_km` would give less.")
    run.findings.stop_on_problems()


def _project(
    run: Run, stage: str, study: Study, fits: Sequence[Checkpoint], programmes: Sequence[Programme]
) -> list[Checkpoint]:
    arguments = {"study": study, "programmes": programmes}
    work = [Job(f"member {number}", jobs.project, arguments | {"fit": fit}) for number, fit in enumerate(fits)]
    return [done.checkpoint for done in run.stage(stage, work)]


def _outcomes(inputs: ScenarioInputs, projections: Sequence[Checkpoint], scenarios: list[str]) -> xr.Dataset:
    metrics, patches = np.stack([jobs.read_run(one)["metrics"] for one in projections]), list(inputs.patches["patch"])
    labels = {
        "member": range(len(metrics)),
        "scenario": scenarios,
        "metric": list(RUN_METRICS),
        "year": list(inputs.settings.all_years[: metrics.shape[3]]),
        "species": list(SPECIES),
        "patch": patches,
    }
    per_person = xr.DataArray(metrics, labels, list(labels)).sel(species=list(inputs.species)).to_dataset("metric")
    return outcomes(per_person, xr.DataArray(inputs.study.world.people, {"patch": patches}))


def _scores(run: Run, inputs: ScenarioInputs, yearly: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The fit beside the past cases and, if years are held out, their forecast by a calibration that never saw them."""
    study = inputs.study
    fit = tabulate.beside_cases(study, yearly, study.past_years).assign(kind="fit")
    if held := study.calibration.holdout_years:
        fits = _calibrate(run, inputs, study.past_years - held, "_holdout")
        past = study.first(study.past_years)
        runs = _outcomes(inputs, _project(run, "project_holdout", past, fits, [past.baseline]), [BASELINE])
        forecast = tabulate.beside_cases(study, summarised(runs), study.past_years - held)
        fit = pd.concat([fit, forecast.dropna(subset="no_change").assign(kind="forecast")], ignore_index=True)
    skill = tabulate.skill_table(fit)
    for row in skill[(skill["kind"] == "fit") & (skill["log_rmse"] > _POOR_FIT)].itertuples():
        run.findings.warn(f"The model follows past {row.species} cases poorly: its log RMSE is {row.log_rmse:.2f}.")
    return {"fit": fit, "skill": skill}
