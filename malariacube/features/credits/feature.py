"""Credit each source in the report, and list it in the release's table `sources`."""

from collections.abc import Sequence

import pandas as pd

from malariacube.features.base import Checkpoints, Feature, Reading
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.sources import SourceRecord


class Credits(Feature):
    blocks = ("sources",)

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.records: Sequence[SourceRecord] = reading.sources

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        if not self.records:
            return
        table = pd.DataFrame([record.model_dump(mode="json", exclude={"files"}) for record in self.records])
        run.tables["sources"] = table
        licences = table.groupby("credit", sort=False)["licence"].unique()
        credits = [f"{credit}. Terms: {'; '.join(terms)}." for credit, terms in licences.items()]
        shown = table[["source", "publisher", "version", "date"]].rename(columns={"date": "downloaded"})
        run.sections.append(Section("Sources", credits, tables=[shown]))
