"""`[ages]` in a run, and the age structure that other features use with or without that block."""

from dataclasses import replace

import numpy as np

from malariacube.features.ages.measure import AgeBins
from malariacube.features.ages.model import DEFAULT_RISKS, AgeSplit
from malariacube.features.ages.reading import read_ages, read_risks
from malariacube.features.base import Checkpoints, Feature, Reading, spread
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import Prepared
from malariacube.planning.runner import Runner
from malariacube.schemas.ages import AGE_BINS, AgeSettings
from malariacube.schemas.errors import some
from malariacube.tasks.render.measures import Measure


class Ages(Feature):
    blocks = ("ages",)
    stored_kinds = {"age_bins": AgeBins, "age_split": AgeSplit}
    errors = {"Error in the population's ages, and in how cases are shared among the ages.": False}

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.block = self.settings.ages or AgeSettings()
        self.shares = reading.table(self.block.table, read_ages)
        self.risks = reading.table(self.block.risks, lambda file, *_: read_risks(file))

    @classmethod
    def of(cls, reading: Reading) -> "Ages":
        """The run's own, or else the defaults."""
        return next((feature for feature in reading.features if isinstance(feature, cls)), None) or cls(reading)

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        return [AgeBins({name: self.split(run, region) for name, region in regions_of(plans).items()})]

    def split(self, ledger: Ledger, region: Prepared, *, risks: bool = True) -> AgeSplit:
        """The region's age structure. Assumptions are noted; `risks` says whether relative risks will be used."""
        columns = [spread(region, self.shares, age, self.settings.all_years) for age in AGE_BINS]
        default = np.array(self.block.shares)
        lacking = (columns[0].source < 0) & region.people["population"].any(axis=1)
        if lacking.any() and "shares" not in self.block.model_fields_set:
            percentages = some(f"{share:.0%}" for share in default)
            ledger.assume("ages.shares", f"The age bins hold {percentages} of the people")
        if risks and self.risks is None:
            origin = "read off a figure for P. falciparum, it serves both species"
            ledger.assume("ages.risks", f"Relative incidence by age is approximate: {origin}")
        shares = [column.filled(share) for column, share in zip(columns, default / default.sum(), strict=True)]
        split = AgeSplit(self.settings.years[0], np.stack(shares, axis=1).astype(np.float32), DEFAULT_RISKS)
        return split if self.risks is None else replace(split, risks=self.risks)
