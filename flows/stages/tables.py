"""Tables: the files of the tables that have rows for every unit, which the flow's own process never holds."""

from collections.abc import Sequence

from malariacube.flows.stages.consolidate import Consolidated
from malariacube.flows.stages.render import within
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import labels
from malariacube.planning.summary import compared_years
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks import tables as tasks
from malariacube.tasks.job import Done, Job
from malariacube.tasks.measures import Measure


def tables(
    run: Run, inputs: Inputs, plans: Plans, consolidated: Consolidated, measures: Sequence[Measure]
) -> list[Done]:
    """A checkpoint for each file."""
    parts = {"units": list(consolidated.values()), "change": _change(run, inputs, plans, consolidated, measures)}
    if inputs.units.table["former"].any():
        parts["former_units"] = parts["units"]
    jobs = {
        (name, ending): Job(f"{name}.{ending}", join, {"name": name, "parts": checkpoints}, len(checkpoints))
        for name, checkpoints in parts.items()
        for ending, join in {"csv": tasks.join_csv, "parquet": tasks.join_parquet}.items()
    }
    return list(run.stage("tables", jobs).values())


def _change(
    run: Run, inputs: Inputs, plans: Plans, consolidated: Consolidated, measures: Sequence[Measure]
) -> list[Checkpoint]:
    settings = inputs.settings
    jobs = {}
    for name, region in regions_of(plans).items():
        arguments = {
            "consolidated": {species: consolidated[PlanKey(name, species)] for species in settings.species},
            "units": labels(region.units),
            "former": region.units.table["former"].to_numpy(),
            "measures": within(measures, [name], *settings.species),
            "years": compared_years(settings),
            "pairs": settings.change.pairs(*settings.years),
        }
        jobs[name] = Job(f"region {name}", tasks.compare_years, arguments, len(region.units.table))
    return [outcome.checkpoint for outcome in run.stage("change", jobs).values()]
