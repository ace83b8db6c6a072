"""All that a release will say besides its maps, gathered as the run goes."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from malariacube.report.section import Section
from malariacube.schemas.errors import Findings


@dataclass(kw_only=True)
class Ledger:
    findings: Findings = field(default_factory=Findings)
    counts: Counter[str] = field(default_factory=Counter)
    assumptions: list[str] = field(default_factory=list)
    """Each setting used that stands in for an unpublished figure."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Published as `{name}.parquet` and `{name}.csv`."""
    sections: list[Section] = field(default_factory=list)
    """Added to the report."""
    errors: dict[str, bool] = field(default_factory=dict)
    """Whether the intervals include each source of error, which a plain sentence describes."""

    def assume(self, setting: str, statement: str) -> None:
        if (line := f"{statement} (`{setting}`).") not in self.assumptions:
            self.assumptions.append(line)

    def includes_error(self, statement: str) -> None:
        """Tell the reader of an error that the intervals include."""
        self.errors[statement] = True

    def leaves_out_error(self, statement: str) -> None:
        """Tell the reader of an error that the intervals leave out, and of the setting that would add it."""
        self.errors[statement] = False
