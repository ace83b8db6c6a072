"""Commands that prepare a run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from malariacube.cli.shared import Config, Overrides, overrides_of, print_warnings, progress_bars

if TYPE_CHECKING:
    from malariacube.api.review import Review
    from malariacube.schemas.settings import RunSettings

Picture = Annotated[str | None, typer.Option(metavar="PNG", help="Draw here, not in check.png beside the settings.")]
Draw = Annotated[bool, typer.Option(help="Whether to draw the units over the rasters.")]

commands = typer.Typer()


@commands.command()
def init(
    folder: Annotated[str, typer.Argument(metavar="DIR")],
    country: Annotated[
        str | None, typer.Option(metavar="ISO3", help="Take all that the folder lacks from public sources.")
    ] = None,
) -> None:
    """Draft run.toml from the files in a folder, or write a commented template."""
    from malariacube.readers.draft import template

    settings = template.init(folder, country=country)
    lines = settings.read_text(encoding="utf-8").splitlines()
    print_warnings(line.removeprefix("# CHECK: ") for line in lines if line.startswith("# CHECK: "))
    print(f"Wrote {settings}. Read it through, then run `malariacube check` on it.")


@commands.command()
def check(config: Config, set_: Overrides = None, picture: Picture = None, draw: Draw = True) -> None:
    """Say what was read and list every problem, before any fitting. Draw the units, and draft any aliases."""
    from malariacube.api.review import Review
    from malariacube.readers.settings import settings_of
    from malariacube.sources.fetching import fetch_as_a_stage

    settings = settings_of(config, overrides=overrides_of(set_))
    folder = Path("" if "://" in config else config).parent
    if draw:
        with progress_bars() as progress:
            fetched = fetch_as_a_stage(settings, progress)
        _draw(fetched.settings, Path(picture or folder / "check.png"))
    with progress_bars() as progress:
        review = Review.of(settings, progress)
    print(review.account_text(), end="")
    print_warnings(review.findings.warnings)
    _draft_aliases(review, folder / "aliases-draft.csv")
    review.findings.stop_on_problems()
    print("The inputs are ready to run.")


def _draft_aliases(review: "Review", path: Path) -> None:
    try:
        if written := review.draft_aliases(path):
            advice = "Check or fill in each unit_id, and name the file under the table's `aliases`"
            print(f"Wrote the names that fit no one unit to {written}. {advice}.")
    except OSError as error:
        print_warnings([f"The draft of aliases was not written ({error})."])


def _draw(settings: "RunSettings", path: Path) -> None:
    from malariacube.api.preview import draw_inputs

    try:
        if draw_inputs(settings, path):
            print(f"Drew the units over the rasters in {path}.")
    except OSError as error:
        print_warnings([f"The picture was not written ({error}). Choose another place with --picture."])
