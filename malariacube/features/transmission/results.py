"""A simulation's folder of results."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from zarr.storage import MemoryStore

from malariacube.schemas.errors import InputError, Problem
from malariacube.store.folder import Folder, as_json
from malariacube.store.tables import as_csv, as_parquet, read_parquet

RECORD = "simulation.json"
ARRAYS = "results.zarr"
_REPORT = "report.html"


@dataclass(frozen=True)
class Simulation:
    """The results of `simulate`. Incidence is per person-year, and cases and deaths are counts.

    Its tables are Parquet files and, but for `states`, CSV files too:

    - `results` has a row for each `scenario, patch, species, year, metric`. The metrics are `cases`, `reported`,
      `relapses` (clinical or not), `severe_cases`, `deaths`, `incidence`, `cases_averted`, `deaths_averted`,
      `health_system`, the `drift` of transmission, true `prevalence`, and `prevalence_rdt` and its like for each test.
      `results.zarr` has the same as arrays, such as `cases`, `cases_lower`, `cases_upper` and `cases_central`.
    - `totals` has cases, deaths, those averted and the cases' `share_averted`, over the years after the past cases and
      any earlier ones that a scenario changes.
    - `elimination` has the year, blank where it is not reached, and the `share_of_runs` that reach it.
    - `states` has the `people` in each `compartment` of the central run each month, with `time` in decimal years.
    - `fatality` has the deaths per case that the baseline is scaled to, and their `source`, unless `deaths.level` is
      `parameters`.
    - `patches` has the fitted mosquitoes per person, and `parameters` each run's parameters.
    - `fit` sets a calibration and each backtest beside the past cases. `origin` is the last year that each has seen.
      Where transmission drifts, the bounds are those of a report, with its error.
    - `skill` and `backtests` have the forecasts' errors beside "no change", together and by origin.

    Attributes:
        url: The folder of results. Its `simulation.json` is written last, and `work/` holds the checkpoints.

    Example:
        >>> patch = {"name": "North", "population": 250_000, "incidence": {"pf": 0.05}}
        >>> settings = malariacube.ScenarioSettings(name="Baseline", years=(2025, 2026), patches=[patch], ensemble=0)
        >>> _ = malariacube.simulate(settings, "baseline")
        >>> results = malariacube.Simulation("baseline")
        >>> incidence = results.arrays["incidence"].sel(scenario="baseline", patch="all", species="pf", year=2025)
        >>> round(float(incidence), 2)
        0.05
    """

    url: str

    @property
    def report(self) -> str:
        """Where `report.html` is."""
        return f"{self.url}/{_REPORT}"

    @property
    def record(self) -> dict[str, Any]:
        """The settings, versions, warnings and costs."""
        return Folder(self.url).read_json(RECORD)

    @property
    def arrays(self) -> xr.Dataset:
        """The yearly results by scenario, patch, species and year."""
        return xr.open_zarr(f"{self.url}/{ARRAYS}", chunks=None)

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables above.

        Args:
            name: Its name, such as `totals`.
        """
        return read_parquet(Folder(self.url), f"{name}.parquet")


def check_folder(folder: Folder) -> None:
    """A release has a report and tables of its own, and never changes."""
    if folder.exists("manifest.json") or folder.exists("latest.json"):
        raise InputError(Problem(folder.url, "holds a release", "Send the simulation to a folder of its own"))
    if folder.is_local and folder.fs.isfile(folder.path()):
        raise InputError(Problem(folder.url, "is a file", "Name a folder for the results"))


def write_simulation(
    folder: Folder, tables: Mapping[str, pd.DataFrame], arrays: xr.Dataset, report: str, record: Mapping[str, Any]
) -> Simulation:
    """Replace an earlier simulation's files. The record goes first and comes back last, so it marks a whole set."""
    files = {f"{name}.parquet": as_parquet(table) for name, table in tables.items()}
    files |= {f"{name}.csv": as_csv(table) for name, table in tables.items() if name != "states"}
    files |= _zarr_files(arrays) | {_REPORT: report.encode()}
    if folder.exists(RECORD):
        for name in (RECORD, *set(folder.read_json(RECORD)["files"]) - set(files)):
            if folder.exists(name):
                folder.fs.rm_file(folder.path(name))
    for name, content in files.items():
        folder.write(name, content)
    folder.write(RECORD, as_json({**record, "files": sorted(files)}))
    return Simulation(folder.url)


def _zarr_files(arrays: xr.Dataset) -> dict[str, bytes]:
    files: dict[str, Any] = {}
    labels = {name: arrays[name].to_numpy().astype(object) for name in ("scenario", "patch", "species")}
    with warnings.catch_warnings(action="ignore"):  # consolidation is not yet in the v3 specification
        arrays.assign_coords(labels).to_zarr(MemoryStore(files), zarr_format=3, write_empty_chunks=True)  # type: ignore[call-overload]
    return {f"{ARRAYS}/{name}": buffer.to_bytes() for name, buffer in files.items()}
