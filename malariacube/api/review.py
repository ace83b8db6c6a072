"""Go through a run's inputs as far as its plans, and keep all that was found."""

import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.report.account import TITLE
from malariacube.report.headline import number
from malariacube.report.section import Section
from malariacube.runtime.run import Run
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings
from malariacube.store.folder import Folder
from malariacube.store.tables import as_csv

if TYPE_CHECKING:
    from malariacube.runtime.run import Observer


@dataclass
class Review:
    findings: Findings = field(default_factory=Findings)
    """With the problems, which are not raised."""
    account: Section | None = None
    """None if the inputs could not be read that far."""

    @classmethod
    def of(cls, settings: RunSettings, progress: "Observer | None" = None) -> "Review":
        """The store is not touched."""
        with tempfile.TemporaryDirectory(prefix="malariacube-check-") as scratch:
            run = Run(Folder(scratch), observers=[progress] if progress else [])
            with run.findings.collecting():
                make_plans(run, read_inputs(settings, run.findings))
        return cls(run.findings, next((section for section in run.sections if section.title == TITLE), None))

    def account_text(self) -> str:
        if self.account is None:
            return ""
        paragraphs = "\n".join(f"  {paragraph}" for paragraph in self.account.paragraphs)
        tables = [table.to_string(index=False, float_format=number, na_rep="") for table in self.account.tables]
        return "\n\n".join([f"{TITLE}:\n{paragraphs}", *tables]) + "\n"

    def draft_aliases(self, path: Path) -> Path | None:
        """Write the names that fit no unit, with the nearest. A draft that differs is kept, as it may be edited."""
        if not self.findings.unmatched:
            return None
        rows = pd.DataFrame(map(asdict, self.findings.unmatched)).drop_duplicates(["name", "within"])
        content = b"\xef\xbb\xbf" + as_csv(rows[["name", "within", "unit_id", "nearest"]])  # the mark is for Excel
        target = path
        version = 1
        while target.exists() and target.read_bytes() != content:
            version += 1
            target = path.with_stem(f"{path.stem}-{version}")
        target.write_bytes(content)
        return target
