"""Split series into their urban and rural parts."""

import pandas as pd

from malariacube.features.surveillance.series.parts import urban_share_of_cases
from malariacube.schemas.errors import Findings
from malariacube.schemas.report_tables import ESTIMATE
from malariacube.schemas.reports import UrbanRuralSettings


def urban_rural(
    series: pd.DataFrame, densities: pd.DataFrame, settings: UrbanRuralSettings, findings: Findings
) -> pd.DataFrame:
    """Each listed unit's series in two rows a year, `urban` and `rural`, that add up to it."""
    for where in densities["where"][~densities["unit_id"].isin(series["unit_id"])]:
        findings.problem(where, "the unit has no series to split", "Correct the id, or add a `subnational` block")
    columns = ["urban_share", "urban_density", "rural_density"]
    rows = series[["unit_id", "level", "year", "species", "population", *ESTIMATE]]
    rows = rows.merge(densities[["unit_id", *columns]])
    people, urban_density, rural_density = (rows.pop(name).to_numpy() for name in columns)
    cases = urban_share_of_cases(people, urban_density, rural_density, settings.curve)
    halves = [
        rows.assign(part=part, population=rows["population"] * of_people, **rows[list(ESTIMATE)].mul(share, axis=0))
        for part, of_people, share in (("urban", people, cases), ("rural", 1 - people, 1 - cases))
    ]
    return pd.concat(halves).sort_index(kind="stable", ignore_index=True)
