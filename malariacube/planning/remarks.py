"""What each plan's rows of the unit table say besides the maps' sums: flags, evidence and further rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.planning.burden.review import deaths_plans
from malariacube.planning.former import has_remainder
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.readers.inputs import Inputs
from malariacube.schemas.classes import FALLBACK
from malariacube.tasks.publish.unit_table import Remarks


def remarks_of(
    inputs: Inputs, plans: Plans, evidence: Mapping[PlanKey, np.ndarray], severe: pd.DataFrame | None
) -> dict[PlanKey, Remarks]:
    """`severe` has the rows of all regions."""
    remarks = {}
    for_deaths = deaths_plans(inputs, plans)
    for key, plan in plans.items():
        units = plan.region.units
        is_pf = key.species == "pf"
        deaths = for_deaths.get(key.region) if is_pf else None
        is_fallback = np.isin(np.arange(len(units.tree)), plan.rows["unit"][plan.rows["where"] == FALLBACK])
        remarks[key] = Remarks(
            flags=plan.flags,
            evidence=evidence[key],
            assumed_fatality=deaths.unraked if deaths and deaths.model == "constant" else np.zeros_like(plan.masked),
            class_estimate=units.tree.within(is_fallback),
            has_remainder=has_remainder(inputs.units, units),
            former=units.table["former"].to_numpy(bool),
            plausible_fatality=deaths.settings.plausible_fatality if deaths else None,
            severe=plan.region.rows_of(severe) if is_pf and severe is not None else None,
        )
    return remarks
