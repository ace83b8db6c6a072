"""The stages of a simulation: find the ensemble, project it through every scenario, and write the results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.features.transmission import jobs
from malariacube.features.transmission.calibrate import backtests, calibrate, observed_counts, project
from malariacube.features.transmission.metcap import tables as tabulate
from malariacube.features.transmission.metcap.backtest import beside_cases, skill_by_origin, skill_table
from malariacube.features.transmission.metcap.compartments import SPECIES
from malariacube.features.transmission.metcap.equilibrium import log_gap
from malariacube.features.transmission.metcap.outcomes import as_table, elimination, outcomes, summarised, totals
from malariacube.features.transmission.metcap.study import RUN_METRICS
from malariacube.features.transmission.reading import ScenarioInputs
from malariacube.features.transmission.report import simulation_html
from malariacube.features.transmission.results import Simulation, write_simulation
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.scenario import ALL_PATCHES
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Job, versions

_TRIES = 10
"""Draws that a member may try for one that can keep up the starting incidence."""
_POOR_FIT = 0.5
"""The log RMSE above which a species' fit gets a warning."""
_NEARLY = 1.1
"""Forecasts get a warning if their error is more than this many times that of "no change"."""


def run_scenarios(run: Run, inputs: ScenarioInputs) -> Simulation:
    settings = inputs.settings
    study = inputs.study
    fits = calibrate(run, inputs, study.past_years) if study.past_years else _start(run, inputs)
    projections = project(run, inputs, study, fits)
    runs = _outcomes(inputs, projections)
    yearly = summarised(runs)
    members = [jobs.read_member(fit) for fit in fits]
    states = jobs.read_run(projections[0])["states"]
    tables = {
        "results": as_table(yearly),
        "totals": as_table(summarised(totals(runs, inputs.compared_years))),
        "elimination": elimination(runs, settings.elimination),
        "patches": tabulate.patch_table(inputs.patches, inputs.species, members),
        "parameters": tabulate.parameter_table(study, members),
    }
    if study.past_years:
        tables |= _scores(run, inputs, projections)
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


def _start(run: Run, inputs: ScenarioInputs) -> list[Checkpoint]:
    """Without past cases, every member is a draw from the ranges that starts at the central run's incidence."""
    study = inputs.study.first(1)
    size = inputs.settings.ensemble
    central = run.single("start", Job("central run", jobs.start_central, {"study": study}))
    incidence = np.array(central.result["incidence"])
    _review_start(run, inputs, incidence)
    arguments = {"study": study, "incidence": incidence}
    alike = {
        number: Job(f"member {number + 1}", jobs.start_alike, arguments | {"draws": range(first, first + _TRIES)})
        for number, first in enumerate(range(1, size * _TRIES + 1, _TRIES))
    }
    found = [start.checkpoint for start in run.stage("draw", alike).values() if start.result["found"]]
    if len(found) < size:
        cause = f"Only {len(found)} of {size} members found parameters that keep up the starting incidence"
        run.findings.warn(f"{cause}, so the intervals rest on few runs.")
    return [central.checkpoint, *found]


def _review_start(run: Run, inputs: ScenarioInputs, reached: np.ndarray) -> None:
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
    return outcomes(per_person, xr.DataArray(inputs.study.world.people, {"patch": patches}))


def _scores(run: Run, inputs: ScenarioInputs, projections: Sequence[Checkpoint]) -> dict[str, pd.DataFrame]:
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
