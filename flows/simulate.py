"""The flow of a simulation: find the ensemble, project it through every scenario, and write the results."""

from malariacube.features.transmission.reading import ScenarioInputs
from malariacube.features.transmission.report import simulation_html
from malariacube.features.transmission.results import Simulation, write_simulation
from malariacube.features.transmission.stages import calibrate, project, start, tables_of
from malariacube.runtime.run import Run
from malariacube.tasks.job import versions


def run_scenarios(run: Run, inputs: ScenarioInputs) -> Simulation:
    study = inputs.study
    fits = calibrate(run, inputs, study.past_years) if study.past_years else start(run, inputs)
    projections = project(run, inputs, study, fits)
    tables, arrays = tables_of(run, inputs, fits, projections)

    def write() -> Simulation:
        report = simulation_html(inputs.settings, tables, inputs.compared_years, len(fits), run.findings.warnings)
        record = {
            "settings": inputs.settings.model_dump(mode="json"),
            "release": inputs.release,
            "versions": versions(),
            "runs": len(fits),
            "compared_years": [inputs.compared_years[0], inputs.compared_years[-1]],
            "warnings": run.findings.warnings,
            "stages": {name: stage.model_dump() for name, stage in run.stages.items()},
        }
        return write_simulation(run.store, tables, arrays, report, record)

    return run.step("write", write)
