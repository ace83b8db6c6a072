"""What a run's page in the Prefect UI shows: progress, totals, what changed, warnings and a link to the report."""

import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote
from uuid import UUID

import httpx
from prefect import artifacts, get_run_logger

from malariacube.analysis.compare import Comparison
from malariacube.schemas.errors import InputError, RunError
from malariacube.store.folder import Folder
from malariacube.store.gate import reasons_held
from malariacube.store.release import Release, headline_lines, open_release

PUBLIC_ENDPOINT = "MALARIACUBE_PUBLIC_ENDPOINT"
"""The environment variable with the S3 server's address as a browser knows it, if the run knows it by another."""
_UPDATE_SECONDS = 5
_MOST_UNITS = 10


@dataclass
class ProgressBars:
    """An observer that logs each stage as it begins and ends, and keeps a progress artifact for it."""

    bars: dict[str, UUID] = field(default_factory=dict)
    updated: float = 0.0
    log: Any = field(default_factory=get_run_logger)
    """The flow's own, so that the lines stand on the run's page and not only on a task's."""

    def __call__(self, stage: str, finished: int, total: int) -> None:
        share = 100 * finished / total if total else 100.0
        words = f"{stage}: {finished} of {total} jobs"
        if total and finished in (0, total):
            self.log.info("%s", words)
        with _if_possible("progress"):
            if stage not in self.bars:
                self.bars[stage] = cast(UUID, artifacts.create_progress_artifact(share, description=words))
            elif finished == total or time.monotonic() - self.updated > _UPDATE_SECONDS:
                artifacts.update_progress_artifact(self.bars[stage], share, description=words)
                self.updated = time.monotonic()


@contextmanager
def _if_possible(what: str) -> Iterator[None]:
    """The maps do not depend on the page, so a Prefect server that is restarting must not fail the run."""
    try:
        yield
    except (httpx.HTTPError, OSError, InputError, RunError) as error:
        get_run_logger().warning("The run's page lacks its %s: %s", what, error)


def show_release(release: Release, store: Folder, previous: str | None) -> None:
    """`previous` is the id of the release that was the latest when the run began."""
    manifest = release.manifest
    log = get_run_logger()
    recorded = [stage for stage in manifest.stages.values() if stage.job_seconds]
    computed = sum(stage.computed for stage in recorded)
    log.info("%d jobs computed, %d reused", computed, sum(stage.reused for stage in recorded))
    log.info("%s %s", "Held back" if reasons_held(release) else "Published", release.url)
    with _if_possible("results"):
        headline = _bullets(headline_lines(release))
        artifacts.create_markdown_artifact(headline, key="headline", description="The total and its change")
        description = "Cases in the top-level units, with 95% intervals"
        artifacts.create_table_artifact(_totals(release), key="totals", description=description)
        warnings = _bullets(manifest.warnings) or "No warnings."
        artifacts.create_markdown_artifact(warnings, key="warnings", description="Warnings")
        link = report_link(release)
        artifacts.create_link_artifact(link, f"Report of {release.id}", key="report", description="Report")
        changes = _changes(open_release(store.url, previous), release) if previous else "This is the first release."
        artifacts.create_markdown_artifact(changes, key="changes", description="What changed")


def _totals(release: Release) -> list[dict[str, Any]]:
    top = release.boundaries.query("parent_level < 0")[["level", "unit_id"]]
    rows = release.units.query("metric == 'cases'").merge(top).sort_values("year", ascending=False, kind="stable")
    return [
        {"unit": _plain(row.name), "species": row.species, "year": int(row.year)}
        | {"cases": round(row.value), "lower": round(row.lower), "upper": round(row.upper)}
        for row in rows.dropna(subset=["value", "lower", "upper"]).itertuples()
    ]


def _changes(old: Release, new: Release) -> str:
    comparison = Comparison(old, new)
    causes = _bullets(comparison.changes()) or "The inputs and settings are the same."
    moved = [
        f"{row.name}, {row.species}, {row.year}: from {row.old:,.0f} to {row.new:,.0f} cases"
        for row in comparison.units.head(_MOST_UNITS).itertuples()
    ]
    effects = f"Cases differ in {len(comparison.units)} unit-years, most in:" if moved else "No unit's cases differ."
    return "\n\n".join([f"Since release {old.id}:", causes, effects, _bullets(moved)])


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {_plain(line)}" for line in lines)


def report_link(release: Release) -> str:
    """An address for a browser. It is never signed, as a signature is a credential."""
    folder = Folder(release.url)
    path = folder.path("report.html")
    if folder.is_local:
        return Path(path).as_uri()
    if not folder.is_s3:
        return release.report
    import botocore.session

    configured = folder.fs.client_kwargs | folder.fs.storage_options  # by fsspec's own files and variables
    endpoints = [os.environ.get(PUBLIC_ENDPOINT), configured.get("endpoint_url")]
    endpoints += map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"))
    if endpoint := next(filter(None, endpoints), None):
        return f"{endpoint.rstrip('/')}/{quote(path)}"
    region = configured.get("region_name") or os.environ.get("AWS_REGION")
    return _amazon_link(path, region or botocore.session.get_session().get_config_variable("region"))


def _amazon_link(path: str, region: str | None) -> str:
    """The global host serves no region opened since 2019, and no certificate covers a bucket with a dot as a host."""
    bucket, _, key = path.partition("/")
    host = "s3.amazonaws.com"
    if region and region not in ("aws-global", "us-east-1"):
        host = f"s3.{region}.amazonaws.com" + (".cn" if region.startswith("cn-") else "")
    return f"https://{host}/{quote(path)}" if "." in bucket else f"https://{bucket}.{host}/{quote(key)}"


def _plain(text: str) -> str:
    """Users' text, which Markdown is not to read as links, pictures or HTML."""
    return re.sub(r"([\\`*_\[\]<>!#|~&:@])", r"\\\1", " ".join(text.split()))
