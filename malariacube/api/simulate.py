"""`simulate`, as a function."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from malariacube.readers.settings import load
from malariacube.runtime.launch import launch
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import Findings
from malariacube.schemas.scenario import ScenarioSettings

if TYPE_CHECKING:
    from malariacube.features.transmission.results import Simulation
    from malariacube.runtime.run import Observer


def simulate(
    scenario: str | os.PathLike[str] | ScenarioSettings,
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: "Observer | None" = None,
) -> "Simulation":
    """Run the transmission model through a baseline and each scenario.

    Bad input raises `InputError`, and a solve that fails `RunError`; either way no results are written.

    Args:
        scenario: The path of `scenario.toml`, or settings.
        out: The folder or URL for the results. A calibration that it already holds is reused.
        scheduler: The address of a Dask scheduler; by default, a local cluster starts.
        overrides: Settings to change, by dotted name.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        The results.

    Example:
        >>> settings = malariacube.ScenarioSettings(
        ...     name="Nets",
        ...     years=(2025, 2026),
        ...     ensemble=0,
        ...     patches=[{"name": "North", "population": 250_000, "incidence": {"pf": 0.05}}],
        ...     scenarios=[{"name": "Campaign", "interventions": [{"start": 2026, "nets": 0.9}]}],
        ... )
        >>> cases = malariacube.simulate(settings, "plan").arrays["cases"].sel(patch="all", species="pf", year=2026)
        >>> bool(cases.sel(scenario="Campaign") < cases.sel(scenario="baseline"))
        True
    """
    from malariacube.features.transmission.reading import read_scenario
    from malariacube.features.transmission.results import check_folder
    from malariacube.flows.simulate import run_scenarios
    from malariacube.store.folder import Folder

    changes = dict(overrides or {}) | ({"cluster.scheduler": scheduler} if scheduler else {})
    settings = load(ScenarioSettings, scenario, changes)
    findings = Findings()
    where = "settings" if isinstance(scenario, ScenarioSettings) else resolve(os.fspath(scenario))
    inputs = read_scenario(settings, where, findings)
    folder = Folder(resolve(os.fspath(out)).rstrip("/"))
    check_folder(folder)
    with launch(folder.url, settings.cluster, progress) as (run, in_flow):
        run.findings = findings
        return in_flow("malariacube-simulate", settings.name, lambda: run_scenarios(run, inputs))
