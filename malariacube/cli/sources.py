"""Commands that talk to publishers and to DHIS2."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from malariacube.cli.shared import Overrides, overrides_of, print_warnings
from malariacube.schemas.errors import InputError, Problem, RunError, some

Server = Annotated[str | None, typer.Option(metavar="URL", help="The server; by default, MALARIACUBE_DHIS2_URL.")]

_MOST_CONFLICTS = 40

commands = typer.Typer()


@commands.command()
def fetch(
    config: Annotated[str | None, typer.Argument(metavar="RUN.toml", help="The run's settings.")] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Ask the publishers again, and say what changed.")] = False,
    probe: Annotated[
        bool, typer.Option("--probe", help="Only check that each publisher answers as expected; all, with no settings.")
    ] = False,
    set_: Overrides = None,
) -> None:
    """Download the sources that a run names, and record them in sources.lock."""
    from malariacube.api import sources

    if probe:
        return _probe(config, overrides_of(set_))
    if config is None:
        raise InputError(Problem("RUN.toml", "is missing", "Name the run's settings"))
    with _download_bars() as progress:
        fetched = sources.fetch(config, refresh=refresh, overrides=overrides_of(set_), progress=progress)
    for record in fetched.records:
        print(f"{record.source}: {record.version}; downloaded {record.date}\n  {fetched.paths[record.source]}")
    print_warnings(fetched.warnings)
    if not fetched.records:
        print("The settings name no source.")
    elif refresh:
        print("\n".join(f"{change}." for change in fetched.changes) or "Nothing has changed.")
    return None


def _probe(config: str | None, overrides: dict[str, Any]) -> None:
    from malariacube.api import sources

    faults = sources.probe_sources(config, overrides=overrides)
    for publisher, fault in faults.items():
        print(f"{'FAIL' if fault else 'ok  '} {publisher} {fault or 'answers as expected'}.")
    if failed := [publisher for publisher, fault in faults.items() if fault]:
        raise RunError(f"the probe of {some(failed)}. Try again later, or supply those files by hand.")


@contextmanager
def _download_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each file under way on a terminal, and a line for each finished one."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        files: dict[str, Any] = {}
        finished = set()

        def observe(name: str, done: int, total: int) -> None:
            if name not in files:
                files[name] = bars.add_task(name)
            bars.update(files[name], completed=done, total=total or None, visible=done != total)
            if done == total and name not in finished:
                finished.add(name)
                print(f"{name}: {total / 1e6:,.1f} MB", file=sys.stderr, flush=True)

        yield observe


@commands.command("dhis2-find")
def dhis2_find(
    words: Annotated[list[str], typer.Argument(metavar="WORD...", help="Words that the name must hold.")],
    server: Server = None,
) -> None:
    """Find the ids of a DHIS2 server's data elements, indicators and data sets by name."""
    from malariacube.api import sources

    matches = sources.find_in_dhis2(" ".join(words), server=server)
    lines = [f"{row.id}  {row.kind:12}  {row.name}" for row in matches.itertuples()]
    print("\n".join(lines) or "No name holds all those words. Try fewer, or the server's own language.")


@commands.command("dhis2-send")
def dhis2_send(
    path: Annotated[str, typer.Argument(metavar="FILE.json", help="A data value set from `export`.")],
    server: Server = None,
    commit: Annotated[bool, typer.Option("--commit", help="Store it, if the dry run shows no conflict.")] = False,
) -> None:
    """Try exported estimates on a DHIS2 server, and list its conflicts. Nothing is stored without --commit."""
    from malariacube.api import sources

    outcome = sources.send_to_dhis2(path, server=server, commit=commit)
    counts = ", ".join(f"{count:,} {what}" for what, count in outcome.counts.items()) or "none tried"
    print(f"{'Stored' if outcome.committed else 'Dry run'}. Values: {counts}.")
    print(f"New data elements: {outcome.new_data_elements}.")
    if outcome.untried:
        print(f"Their {outcome.untried:,} values can be tried only once they exist, which --commit sees to first.")
    if outcome.conflicts:
        stored = "" if outcome.committed else ", so no value was stored"
        listed = some(outcome.conflicts, _MOST_CONFLICTS, between="\n")
        raise RunError(f"the server reports conflicts{stored}:\n{listed}")
    if not outcome.committed:
        print("There is no conflict. Add --commit to store the values.")
