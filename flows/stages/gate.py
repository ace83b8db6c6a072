"""The last step of publishing: make the release the latest, unless the gate holds it back."""

from malariacube.runtime.run import Run
from malariacube.schemas.gate import GateSettings
from malariacube.store.gate import HELD, HeldError, objections, reasons_held
from malariacube.store.latest import point_latest
from malariacube.store.release import Release


def judge(run: Run, draft: Release) -> None:
    """Add the gate's objections to the run's warnings, so that the manifest and the report both carry them."""
    given = draft.manifest.settings.get("gate")
    if given and (limits := GateSettings(**given)).enabled:
        for reason in objections(draft, run.store, limits):
            run.findings.warn(HELD + reason)
        draft.manifest.warnings = list(run.findings.warnings)


def make_latest(run: Run, release: Release) -> Release:
    if reasons_held(release):
        raise HeldError(release, run.store.url)
    if not point_latest(run.store, release.id):
        run.findings.warn(
            f"A run that began later has published already, so latest.json does not point at {release.id}."
        )
    return release
