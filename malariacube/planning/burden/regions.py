"""The table of whole regions, and the people in each class of endemicity."""

import pandas as pd

from malariacube.features.classes.endemicity import ANY_RISK
from malariacube.tasks.publish.unit_table import BOUNDS, FREE, free_people


def with_free(table: pd.DataFrame) -> pd.DataFrame:
    at_risk = table[table["metric"] == ANY_RISK]
    keys = ["region", "year", "species"]
    people = at_risk[keys].merge(table[table["metric"] == "population"], how="left")["value"].to_numpy()
    free = dict(zip(BOUNDS, free_people(people, at_risk[BOUNDS].to_numpy().T), strict=True))
    return pd.concat([table, at_risk.assign(metric=FREE, **free)], ignore_index=True)
