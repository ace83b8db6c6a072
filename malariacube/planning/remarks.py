"""What each plan's rows of the unit table say besides the maps' sums: flags, evidence and further rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.planning.former import has_remainder
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.readers.boundaries.units import Units
from malariacube.tasks.publish.unit_table import Additions, Remarks


def remarks_of(
    units: Units, plans: Plans, evidence: Mapping[PlanKey, np.ndarray], additions: Sequence[Mapping[PlanKey, Additions]]
) -> dict[PlanKey, Remarks]:
    """`additions` has each feature's."""
    remarks = {}
    for key, plan in plans.items():
        added = [by_plan[key] for by_plan in additions if key in by_plan]
        rows = [addition.rows for addition in added if addition.rows is not None]
        remarks[key] = Remarks(
            flags=plan.flags,
            evidence=evidence[key],
            has_remainder=has_remainder(units, plan.region.units),
            former=plan.region.units.table["former"].to_numpy(bool),
            added_flags=[flag for addition in added for flag in addition.flags],
            added_rows=pd.concat(rows) if rows else None,
        )
    return remarks
