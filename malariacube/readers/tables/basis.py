"""Whether each row of counts is a total, or gives only the pattern inside its parent."""

import pandas as pd

from malariacube.readers.boundaries.units import Units
from malariacube.schemas.counts import CountsFile
from malariacube.schemas.errors import Findings
from malariacube.schemas.reports import ReportsSettings


def with_basis(
    table: pd.DataFrame, file: CountsFile | ReportsSettings, units: Units, findings: Findings
) -> pd.DataFrame:
    """Fill `basis` with `total` or `pattern`. A top-level unit has no parent to be a pattern of, so it is a total."""
    stated = table["basis"].str.lower()
    top_level = units.is_top[table["unit"]]
    unknown = stated.notna() & ~stated.isin(["total", "pattern"])
    for where, text in zip(table["where"][unknown], table["basis"][unknown], strict=True):
        findings.problem(where, f"`basis` is {text[:80]!r}", "Write total or pattern, or leave it blank")
    remedy = "Add the boundary and the total of the unit that holds it, or make the row a total"
    for where in table["where"][stated.eq("pattern").to_numpy(bool) & top_level]:
        findings.problem(where, "`basis` is pattern, but the unit lies in no other", remedy)
    if file.basis == "pattern" and len(table) and top_level.all():
        remedy = "Add the boundary and the total of the country that holds them, or remove the setting"
        findings.problem(file.path, 'has `basis = "pattern"`, but none of its units lies in another', remedy)
    by_default = pd.Series(file.basis, table.index, dtype="str").mask(top_level, "total")
    return table.assign(basis=stated.where(stated.notna(), by_default.to_numpy()))
