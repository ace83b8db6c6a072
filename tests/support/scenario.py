"""Small synthetic scenarios. They keep to one patch or three, since each number of patches is compiled anew."""

import numpy as np

from malariacube.features.transmission.jobs import keep_compiled_code
from malariacube.features.transmission.metcap.solver import solve
from malariacube.features.transmission.metcap.steady import steady_state
from malariacube.features.transmission.reading import read_scenario
from malariacube.flows.simulate import run_scenarios
from malariacube.readers.settings import load
from malariacube.runtime.run import Run
from malariacube.schemas.errors import Findings
from malariacube.schemas.scenario import ScenarioSettings
from malariacube.store.folder import Folder

keep_compiled_code()

PLACES = [
    {"name": "A", "population": 2e5, "lat": 0, "lon": 0},
    {"name": "B", "population": 1e6, "lat": 1, "lon": 1},
    {"name": "C", "population": 3e7, "lat": -2, "lon": 3},
]
PATCHES = [
    place | {"mosquitoes": {"pf": pf, "pv": pv}}
    for place, pf, pv in zip(PLACES, (0.4, 0.15, 0.11), (0.1, 0.06, 0.05), strict=True)
]


def inputs_of(**values):
    settings = ScenarioSettings.model_validate(
        {"name": "synthetic", "years": [2000, 2009], "patches": PATCHES} | values
    )
    return read_scenario(settings, "scenario.toml", Findings())


def path_of(study, draw=0, force=0.2, health=0.0):
    """The baseline, from the steady state of a force of infection."""
    years = study.model(draw).conditions(study.mosquitoes, health)
    state = steady_state(years[0], force * np.ones_like(study.mosquitoes))
    return solve(state, years, study.world.solver, study.world.first_year)


def simulate_inline(config, out, overrides=None):
    """The real stages in this process, without waiting for a Prefect server and a cluster."""
    run = Run(Folder(str(out)))
    return run_scenarios(run, read_scenario(load(ScenarioSettings, config, overrides), str(config), run.findings))
