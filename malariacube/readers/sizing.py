"""Refuse, before any fitting, a run whose largest job cannot fit in a worker."""

import shapely

from malariacube.geo.grid import Grid
from malariacube.readers.boundaries.units import Units
from malariacube.readers.machine import worker_memory
from malariacube.schemas import limits
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.settings import RunSettings

IDLE_WORKER = 450e6
"""Bytes that a worker takes once it has imported the models."""


def refuse_if_too_large(settings: RunSettings, units: Units, grid: Grid) -> None:
    remedy, needed = max(_needs(settings, units, grid).items(), key=lambda item: item[1])
    _refuse_beyond_a_worker(
        settings, needed, f"{grid.width:,} × {grid.height:,} pixels of {grid.step * 60:.4g}′", remedy
    )
    limits.refuse_above(
        limits.GRID_PIXELS, grid.width * grid.height, "pixels", "the grid", "Raise `grid.resolution_arcmin`"
    )


def refuse_if_fit_too_large(settings: RunSettings, region: str, counted_units: int) -> None:
    """The fit of all years at once holds matrices of years × years for each unit that has counts.

    The factors lie above the peaks that `benchmarks/joint_fit.py` measures, as surveys and totals add to those.
    """
    years = len(settings.all_years)
    needed = 60e6 + counted_units * years * (4000 + 40 * years)
    subject = f"in the fit of region {region}, {counted_units:,} units with counts over {years} years"
    _refuse_beyond_a_worker(settings, needed, subject, "Map fewer years, split the units into more `regions`")


def _refuse_beyond_a_worker(settings: RunSettings, job_bytes: float, subject: str, remedy: str) -> None:
    limit = worker_memory(settings.cluster)
    needed = IDLE_WORKER + job_bytes
    if limit is not None and needed > limit:
        cause = f"{subject} need about {needed / 1e9:,.1f} GB in one worker, which has {limit / 1e9:,.1f} GB"
        remedy += ", or give each worker more memory (`cluster.worker_memory`, or fewer `cluster.workers`)"
        raise InputError(Problem("the run's size", cause, remedy))


def _needs(settings: RunSettings, units: Units, grid: Grid) -> dict[str, float]:
    """The bytes of each kind of job at its largest, by what makes it smaller. The factors are from measured peaks."""
    shapes = units.table.geometry.to_numpy()
    finest = units.tree.is_finest
    pieces = (
        shapely.area(shapes) / grid.step**2 * (units.tree.parent < 0) + shapely.length(shapes) / grid.step / 2 * finest
    )
    largest = max(float(pieces[rows].sum()) for rows in units.regions.values())
    most_units = max(rows.stop - rows.start for rows in units.regions.values())
    years = len(settings.all_years)
    members = settings.replicates + 1
    variables = 1 + 8 * (4 if settings.ages else 1)
    surveyed = settings.surveys if "surveys" in map(settings.route_of, units.regions) else None
    field = surveyed.model.knots * surveyed.model.mesh_nodes if surveyed else 0
    covariates = len(settings.covariates)
    per_piece = 200 + 12 * covariates
    if settings.model.has_memory and settings.model.link == "log" and not surveyed:  # which is fitted on a sample
        per_piece = min(per_piece, 90 + 4 * covariates + 8 * years)
    return {
        "Lower `surveys.model.knots` or `surveys.model.mesh_nodes`": 40.0 * field**2,
        "Check `grid.resolution_arcmin` (2.5 is about 5 km)": 24.0 * grid.width * grid.height,
        "Coarsen `grid.resolution_arcmin`, split the units into more `regions`": largest * per_piece,
        "Lower `model.mesh_nodes`": 40.0 * settings.model.mesh_nodes**2,
        "Map fewer years": 5.0 * SHARD**2 * years * variables,
        "Lower `replicates`, split the units into more `regions`": 100.0 * most_units * members,
    }
