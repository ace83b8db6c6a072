"""All that a release will say besides its maps, gathered as the run goes."""

from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from malariacube.report.section import Section
from malariacube.report.uncertainty import Caveats
from malariacube.schemas.errors import Findings


@dataclass(kw_only=True)
class Ledger(Caveats):
    findings: Findings = field(default_factory=Findings)
    counts: Counter[str] = field(default_factory=Counter)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Published as `{name}.parquet` and `{name}.csv`."""
    sections: list[Section] = field(default_factory=list)
    """Added to the report."""
