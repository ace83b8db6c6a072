"""Set the adjusted cases in `out/` beside those of WHO's estimates that are more than the reported count."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent

used = pd.read_csv(HERE / "out/adjusted-audit.csv").query("status == 'used'")
rules = {"cases": "sum", "cases_lower": "sum", "cases_upper": "sum", "confirmed": "sum", "unconfirmed": "sum"}
rules |= {"completeness": "first", "seek_public_lower": "first", "seek_public_upper": "first"}
table = used.groupby(["unit_id", "year"]).agg(rules).reset_index()
table = table.merge(
    pd.read_csv(HERE / "inputs/who_estimates.csv").dropna(subset="who_lower")[["unit_id", "year", "who_cases"]]
)
table = table.merge(pd.read_csv(HERE / "inputs/regions.csv"))
table["ratio"] = table["cases"] / table["who_cases"]


def agreement(rows: pd.DataFrame) -> pd.Series:
    near = rows["ratio"].between(0.5, 2).mean()
    return pd.Series({"country-years": len(rows), "median ratio": rows["ratio"].median(), "within 2×": near})


print(pd.concat([table, table.assign(region="All")]).groupby("region").apply(agreement).round(2).to_string())
last = table[table["year"] == table["year"].max()].drop(columns="region").set_index("unit_id").round(2)
print(f"\nLast year: {last['cases'].sum():,.0f} cases against WHO's {last['who_cases'].sum():,.0f}")
for title, gap in (("cases", last["cases"] - last["who_cases"]), ("ratio", np.log(last["ratio"].clip(1e-3)))):
    print(f"\nThe largest gaps in {title}:\n{last.loc[gap.abs().nlargest(7).index].to_string()}")
