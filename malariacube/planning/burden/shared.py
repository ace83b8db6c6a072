"""What these stages have in common: a region's part of the tables, and rows with intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from malariacube.features.ages.model import DEFAULT_RISKS, AgeSplit
from malariacube.planning.ledger import Ledger
from malariacube.planning.region import Prepared
from malariacube.readers.inputs import Inputs
from malariacube.readers.tables.by_unit import Spread
from malariacube.schemas.ages import AGE_BINS, AgeSettings
from malariacube.schemas.errors import some


def spread(inputs: Inputs, region: Prepared, table: pd.DataFrame | None, column: str) -> Spread:
    rows = None if table is None else region.rows_of(table)
    return Spread.of(rows, column, region.units.tree, inputs.settings.all_years)


def age_split(ledger: Ledger, inputs: Inputs, region: Prepared, *, risks: bool = True) -> AgeSplit:
    """The region's age structure. Assumptions are noted; `risks` says whether relative risks will be used."""
    settings = inputs.settings.ages or AgeSettings()
    tables = inputs.burden
    columns = [spread(inputs, region, tables.ages, age) for age in AGE_BINS]
    default = np.array(settings.shares)
    lacking = (columns[0].source < 0) & region.people["population"].any(axis=1)
    if lacking.any() and "shares" not in settings.model_fields_set:
        ledger.assume("ages.shares", f"The age bins hold {some(f'{share:.0%}' for share in default)} of the people")
    if risks and tables.risks is None:
        words = "Relative incidence by age is approximate: read off a figure for P. falciparum, it serves both species"
        ledger.assume("ages.risks", words)
    shares = np.stack(
        [column.filled(share) for column, share in zip(columns, default / default.sum(), strict=True)], axis=1
    )
    split = AgeSplit(inputs.settings.years[0], shares.astype(np.float32), DEFAULT_RISKS)
    return split if tables.risks is None else replace(split, risks=tables.risks)
