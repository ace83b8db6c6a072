"""What a run's page in the Prefect UI shows: progress, totals, warnings and a link to the report."""

import os
import re
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote
from uuid import UUID

from prefect import artifacts, get_run_logger

from malariacube.store.folder import Folder

if TYPE_CHECKING:
    from malariacube.store.release import Release

PUBLIC_ENDPOINT = "MALARIACUBE_PUBLIC_ENDPOINT"
"""The environment variable with the S3 server's address as a browser knows it, if the run knows it by another."""
_UPDATE_SECONDS = 5


@dataclass
class ProgressBars:
    """An observer that keeps a progress artifact for each stage."""

    bars: dict[str, UUID] = field(default_factory=dict)
    updated: float = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        share, words = 100 * done / total if total else 100.0, f"{stage}: {done} of {total} jobs"
        if stage not in self.bars:
            self.bars[stage] = artifacts.create_progress_artifact(share, description=words)  # type: ignore[assignment]
        elif done == total or time.monotonic() - self.updated > _UPDATE_SECONDS:
            artifacts.update_progress_artifact(self.bars[stage], share, description=words)
            self.updated = time.monotonic()


def show_release(release: "Release") -> None:
    manifest, log = release.manifest, get_run_logger()
    for name, stage in manifest.stages.items():
        if stage.job_seconds:
            log.info("%s: %d jobs computed, %d reused", name, stage.computed, stage.reused)
    log.info("Published %s", release.url)

    top = release.boundaries.query("parent_level < 0")[["level", "unit_id"]]
    rows = release.units.query("metric == 'cases'").merge(top).sort_values("year", ascending=False, kind="stable")
    totals = [
        {"unit": row.name, "species": row.species, "year": int(row.year)}
        | {"cases": round(row.value), "lower": round(row.lower), "upper": round(row.upper)}
        for row in rows.itertuples()
    ]
    artifacts.create_table_artifact(totals, key="totals", description="Cases in the top-level units")
    warnings = "\n".join(f"- {_plain(warning)}" for warning in manifest.warnings)
    artifacts.create_markdown_artifact(warnings or "No warnings.", key="warnings", description="Warnings")
    artifacts.create_link_artifact(report_link(release), f"Report of {release.id}", key="report", description="Report")


def report_link(release: "Release") -> str:
    """An address for a browser. It is never signed, as a signature is a credential."""
    folder = Folder(release.url)
    path = folder.path("report.html")
    if folder.is_local:
        return Path(path).as_uri()
    if not folder.is_s3:
        return release.report
    names = (PUBLIC_ENDPOINT, "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    if endpoint := next(filter(None, map(os.environ.get, names)), None):
        return f"{endpoint.rstrip('/')}/{quote(path)}"
    bucket, _, key = path.partition("/")
    return f"https://{bucket}.s3.amazonaws.com/{quote(key)}"


def _plain(text: str) -> str:
    """Users' text, which Markdown is not to read as links, pictures or HTML."""
    return re.sub(r"([\\`*_\[\]<>!#|~&:@])", r"\\\1", " ".join(text.split()))
