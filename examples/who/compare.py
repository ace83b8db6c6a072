"""Set the adjusted cases in `out/` beside those of WHO's estimates that are more than the reported count."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
ROUTINE = "routine reports"
SURVEYS = "prevalence surveys"
# The annexes' tables do not name each country's method. WHO uses routine reports outside Africa and in these countries.
ROUTINE_IN_AFRICA = ("BWA", "ERI", "ETH", "GMB", "MDG", "MRT", "NAM", "RWA", "SEN", "ZWE")
AFRICAN_IN_OTHER_REGIONS = ("DJI", "SDN", "SOM")


def beside_who(audit: pd.DataFrame, estimates: pd.DataFrame, regions: pd.DataFrame) -> pd.DataFrame:
    """Both species together, by country and year, with the `method` by which WHO made its estimate."""
    rules = dict.fromkeys(("cases", "cases_lower", "cases_upper", "confirmed", "unconfirmed"), "sum")
    rules |= dict.fromkeys(("completeness", "seek_public_lower", "seek_public_upper"), "first")
    table = audit.query("status == 'used'").groupby(["unit_id", "year"]).agg(rules).reset_index()
    table = table.merge(estimates.dropna(subset="who_lower")[["unit_id", "year", "who_cases"]]).merge(regions)
    african = (table["region"] == "African") | table["unit_id"].isin(AFRICAN_IN_OTHER_REGIONS)
    method = np.where(african & ~table["unit_id"].isin(ROUTINE_IN_AFRICA), SURVEYS, ROUTINE)
    return table.assign(method=method, ratio=table["cases"] / table["who_cases"])


def agreement(rows: pd.DataFrame) -> pd.Series:
    last = rows[rows["year"] == rows["year"].max()]
    figures = {"country-years": len(rows), "median ratio": rows["ratio"].median()}
    figures["within 2×"] = rows["ratio"].between(0.5, 2).mean()
    return pd.Series(figures | {"last year, M": last["cases"].sum() / 1e6, "WHO's, M": last["who_cases"].sum() / 1e6})


def main() -> None:
    files = ("out/adjusted-audit.csv", "inputs/who_estimates.csv", "inputs/regions.csv")
    table = beside_who(*(pd.read_csv(HERE / name) for name in files))
    groups = pd.concat([table, table.assign(region="All")]).groupby(["method", "region"])
    print(groups.apply(agreement).round(2).to_string())
    last = table[table["year"] == table["year"].max()].drop(columns="region").set_index("unit_id").round(2)
    for title, gap in (("cases", last["cases"] - last["who_cases"]), ("ratio", np.log(last["ratio"].clip(1e-3)))):
        print(f"\nThe largest gaps in {title}:\n{last.loc[gap.abs().nlargest(7).index].to_string()}")


if __name__ == "__main__":
    main()
