"""The `malariacube` command. Each module here adds its commands, and imports the library only when one runs."""

import gc
import io
import sys
from typing import Annotated

import typer

from malariacube.cli import (
    burden,
    compare,
    maps,
    months,
    outputs,
    project,
    releases,
    reports,
    scenarios,
    sources,
    surveys,
    validate,
)
from malariacube.runtime.proxy import bypass_proxy_on_loopback
from malariacube.schemas.errors import InputError, RunError

app = typer.Typer(
    help="Maps of malaria burden from case reports, surveys and rasters.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (
    maps,
    project,
    sources,
    validate,
    reports,
    months,
    surveys,
    burden,
    outputs,
    scenarios,
    releases,
    compare,
):
    app.add_typer(module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"malariacube {metadata.version('malariacube')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    bypass_proxy_on_loopback()


def main() -> None:
    """Exit with 2 for bad input and 1 for work that failed."""
    gc.set_threshold(100_000)  # importing the libraries makes a great many objects, and no garbage
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, output to a file is in a code page that lacks letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="malariacube")
    except InputError as error:
        count = len(error.problems)
        print(f"{count} problem{'s' * (count > 1)} with the input:\n{error}", file=sys.stderr)
        sys.exit(2)
    except (RunError, OSError) as error:
        print(f"Failed: {error}", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # or the interpreter would go through all those objects again as it exits
