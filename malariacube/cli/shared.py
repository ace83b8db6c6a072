"""Arguments and output that several commands have in common."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

Config = Annotated[str, typer.Argument(metavar="RUN.toml", help="The run's settings.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A folder, or s3://bucket/prefix.")]
Store = Annotated[str | None, typer.Option(metavar="URL", help="Publish here: a folder, or s3://bucket/prefix.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting; may be repeated.")
]
ReleaseId = Annotated[str | None, typer.Option(metavar="ID", help="This release, not the latest.")]


def overrides_of(assignments: list[str] | None) -> dict[str, Any]:
    from malariacube.readers.settings import parse_overrides

    return parse_overrides(assignments or [])


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal, and a line for each finished stage in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        stages: dict[str, Any] = {}
        logged = [""]

        def observe(stage: str, finished: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=total)
            bars.update(stages[stage], completed=finished, total=total)
            if finished == total and not console.is_terminal and stage != logged[-1]:  # a stage may have rounds
                logged.append(stage)
                print(f"{stage}: {finished}/{total}", file=sys.stderr, flush=True)

        yield observe
