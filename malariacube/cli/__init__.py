"""The `malariacube` command. Each module here adds its commands, and imports the library only when one runs."""

import gc
import sys

import typer

from malariacube.cli import burden, maps, outputs, project, releases, reports, scenarios, surveys, validate
from malariacube.schemas.errors import InputError, RunError

app = typer.Typer(
    help="Maps of malaria burden from case reports, surveys and rasters.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (maps, project, validate, reports, surveys, burden, outputs, scenarios, releases):
    app.add_typer(module.commands)


def main() -> None:
    """Exit with 2 for bad input and 1 for work that failed."""
    gc.set_threshold(100_000)  # importing the libraries makes a great many objects, and no garbage
    try:
        app(prog_name="malariacube")
    except InputError as error:
        count = len(error.problems)
        print(f"{count} problem{'s' * (count > 1)} with the input:\n{error}", file=sys.stderr)
        sys.exit(2)
    except (RunError, OSError) as error:
        print(f"Failed: {error}", file=sys.stderr)
        sys.exit(1)
