"""Commands on a store's releases."""

import typer

from malariacube.cli.shared import ReleaseId, StoreArgument
from malariacube.schemas.errors import RunError

commands = typer.Typer()


@commands.command()
def verify(store: StoreArgument, release: ReleaseId = None) -> None:
    """Check a release's checksums and invariants."""
    from malariacube.store.release import open_release
    from malariacube.store.verify import faults_of

    opened = open_release(store, release)
    if faults := faults_of(opened):
        raise RunError("\n".join([f"release {opened.id} is not sound:", *faults]))
    print(f"Release {opened.id} is sound: {len(opened.manifest.checksums)} files match, and its totals hold.")
