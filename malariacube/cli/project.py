"""Commands that prepare a run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from malariacube.cli.shared import Config, Overrides, overrides_of, print_warnings, progress_bars

if TYPE_CHECKING:
    from malariacube.schemas.settings import RunSettings

Picture = Annotated[str | None, typer.Option(metavar="PNG", help="Draw here, not in check.png beside the settings.")]
Draw = Annotated[bool, typer.Option(help="Whether to draw the units over the rasters.")]

commands = typer.Typer()


@commands.command()
def init(folder: Annotated[str, typer.Argument(metavar="DIR")]) -> None:
    """Draft run.toml from the files in a folder, or write a commented template."""
    from malariacube.readers import template

    settings = template.init(folder)
    lines = settings.read_text(encoding="utf-8").splitlines()
    print_warnings(line.removeprefix("# CHECK: ") for line in lines if line.startswith("# CHECK: "))
    print(f"Wrote {settings}. Read it through, then run `malariacube check` on it.")


@commands.command()
def check(config: Config, set_: Overrides = None, picture: Picture = None, draw: Draw = True) -> None:
    """List every problem with the inputs, and draw the units over the rasters, before any fitting."""
    from malariacube.flows import api

    settings = api.settings_of(config, overrides=overrides_of(set_))
    if draw:
        _draw(settings, Path(picture or Path("" if "://" in config else config).parent / "check.png"))
    with progress_bars() as progress:
        warnings = api.check(settings, progress=progress)
    print_warnings(warnings)
    print("The inputs are ready to run.")


def _draw(settings: "RunSettings", path: Path) -> None:
    from malariacube.flows.preview import draw_inputs

    try:
        if draw_inputs(settings, path):
            print(f"Drew the units over the rasters in {path}.")
    except OSError as error:
        print_warnings([f"The picture was not written ({error}). Choose another place with --picture."])
