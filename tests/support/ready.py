"""A project taken through the real stages, as far as people and covariates on each unit's pieces."""

import numpy as np
import pandas as pd

from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import prepare_regions
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from malariacube.store.region import Region


class Ready:
    def __init__(self, config, overrides=None):
        settings = load_settings(config, overrides)
        self.run = Run(Folder(settings.store))
        self.inputs = read_inputs(settings, self.run.findings)
        [self.region] = prepare_regions(self.run, self.inputs).values()
        self.run.findings.stop_on_problems()
        self.warnings = " ".join(self.run.findings.warnings)

    def people(self, of="population"):
        """Whole units × years."""
        units = self.region.units
        totals = units.tree.total(self.region.people[of])
        return pd.DataFrame(totals, units.table["unit_id"], self.inputs.settings.all_years)

    def layer(self, name, year=2020):
        pieces, grid = Region(self.region.checkpoint.folder).pieces(), self.inputs.grid
        values = np.full(grid.shape, np.nan)
        values[pieces.row - grid.top, pieces.column - grid.left] = pieces.layer(name, year)
        return values
