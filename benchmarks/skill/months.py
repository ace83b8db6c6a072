"""Each of the last 36 months is the origin of a fresh fit. Error is summed absolute error over summed cases. The plain
model is a season shrunk to the country's, times a mix of two exponential means. A gap hides four months in a row. Slips
are tenfold, up or down, among counts of 20 or more. Outbreaks for the screen are three- to tenfold, and last two to
four months or strike four neighbours or more. Those for the alerts multiply four months by 1.5, 2.5, 2.5 and 1.5, and
both rules alert equally often without them. Defaults were chosen on earlier years, and on Ethiopia, Kenya, Senegal and
Vietnam.

Coverage is measured where the estimate is 20 or more. `python -m skill.months [--choosing] [PART]...`, from
`benchmarks/`, prints more rows, and each country's.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from malariacube.features.months.alerts import replay
from malariacube.features.months.counts import MonthlyCounts
from malariacube.features.months.estimates import MonthsEstimates
from malariacube.features.months.panel import Panel, shifted
from malariacube.features.months.screen import Reason, screen
from malariacube.schemas.months import MonthsSettings
from skill import Row, _months

LARGE = 20
NEAR = "1–3 months ahead"
AGAINST_NAIVE = "1–3 months ahead, against the better naive rule"
SCATTERED = "gapped years"
MEDIAN_RULE = "running median"
OUTBREAK = np.array([1.5, 2.5, 2.5, 1.5])


def estimates(panel: Panel) -> MonthsEstimates:
    """With the sum of all units as the last place. The first year is 0."""
    units = len(panel.cases)
    places = pd.DataFrame({"unit_id": np.arange(units + 1).astype(str), "level": 1, "name": ""})
    counts = MonthlyCounts("pf", panel, places, np.full((units, 1), units), first_year=0)
    return MonthsEstimates(counts, MonthsSettings(draws=400), seed=1, replays=False)


def error(rows: pd.DataFrame, column: str) -> float:
    return (rows[column] - rows["truth"]).abs().sum() / rows["truth"].sum()


def scored(data: str, score: str, rows: pd.DataFrame, rival: str) -> Row:
    large = rows[rows["value"] >= LARGE]
    coverage = large["truth"].between(large["lower"], large["upper"]).mean()
    return Row(data, score, error(rows, "value"), rival, error(rows, rival), coverage, len(rows))


def forecasts_from(panel: Panel, origin: int) -> pd.DataFrame:
    """Of the units that had reported by then, and of their sum, which is the unit -1."""
    known = panel.reported[:, :origin].any(axis=1)
    cases = panel.between(0, origin + 12).cases[known]
    past = cases[:, :origin]
    rows = estimates(Panel.of(past, panel.parent[known])).months.query("status == 'forecast'")
    unit = rows["unit_id"].to_numpy(int)
    lead = (12 * rows["year"] + rows["month"] - origin).to_numpy()
    columns = {
        "truth": cases[:, origin:],
        "plain model": _months.plain_forecast(past, 12),
        "same month last year": past[:, -12:],
        "last month": past[:, -1:].repeat(12, axis=1),
    }
    rivals = {name: np.vstack([values, np.nansum(values, axis=0)])[unit, lead - 1] for name, values in columns.items()}
    rows = rows.assign(lead=lead, unit=np.where(unit == len(past), -1, unit), **rivals)
    return rows[origin + lead <= panel.months].dropna(subset=list(columns))


def forecasts(panel: Panel) -> Iterator[Row]:
    every = pd.concat(forecasts_from(panel, origin) for origin in _months.origins(panel))
    units = every[every["unit"] >= 0]
    near = units[units["lead"] <= 3]
    naive = min(("same month last year", "last month"), key=lambda rule: error(near, rule))
    yield scored(NEAR, "error", near, "plain model")
    yield scored(AGAINST_NAIVE, "error", near, naive)
    yield scored("1–12 months ahead", "error", units, "plain model")
    yield scored("summed, 1–3 months ahead", "error", every.query("unit < 0 and lead <= 3"), "plain model")


def totals_with(panel: Panel, hidden: np.ndarray) -> pd.DataFrame:
    """The whole years of units that had months hidden."""
    years = panel.months // 12
    truth, shown = (
        one.cases[:, : 12 * years].reshape(-1, years, 12) for one in (panel, panel.without(hidden & panel.reported))
    )
    rows = estimates(panel.without(hidden)).years.astype({"unit_id": int})
    rows = rows[(rows["unit_id"] < len(truth)) & (rows["year"] < years)]
    cell = rows["unit_id"], rows["year"]
    rows = rows.assign(truth=truth.sum(axis=2)[cell], **{"flat scaling": 1.5 * np.nansum(shown, axis=2)[cell]})
    return rows[np.isnan(shown).any(axis=2)[cell]].dropna(subset="truth")


def gaps(panel: Panel) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    year, month = np.divmod(np.arange(panel.months), 12)
    shape = len(panel.cases), year[-1] + 1
    turn = rng.integers(3, size=shape)[:, year]
    since_start = month - rng.integers(9, size=shape)[:, year]
    in_gap = (since_start >= 0) & (since_start < 4)
    scattered = pd.concat(totals_with(panel, in_gap & (turn == one)) for one in range(3))
    yield scored(SCATTERED, "error", scattered, "flat scaling")
    starts = [12 * one + first for one in range(panel.months // 12)[-3:] for first in (0, 4, 8)]
    time = np.arange(panel.months)
    shared = pd.concat(totals_with(panel, panel.reported & (time >= first) & (time < first + 4)) for first in starts)
    yield scored("a gap in all units", "error", shared, "flat scaling")


def among_large(panel: Panel) -> np.ndarray:
    """The months that are large, and whose neighbours in time are too."""
    large = panel.cases >= LARGE
    return large & shifted(large, 1, True) & shifted(large, -1, True)


def is_suspect(panel: Panel, factor: np.ndarray | float) -> np.ndarray:
    return screen(replace(panel, cases=np.round(panel.cases * factor))).reason != Reason.NONE


def far_from_median(cases: np.ndarray) -> np.ndarray:
    """Five times above or below the median of the seven months around."""
    median = pd.DataFrame(cases.T).rolling(7, center=True, min_periods=1).median().to_numpy().T
    return (np.abs(np.log((cases + 0.5) / (median + 0.5))) > np.log(5)) & (np.abs(cases - median) >= 10)


def slips(panel: Panel) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    tallies = []
    for _ in range(4):
        planted = among_large(panel) & (rng.random(panel.cases.shape) < 0.01)
        factor = np.where(planted, rng.choice([0.1, 10], planted.shape), 1)
        calls = {"model": is_suspect(panel, factor), "rival": far_from_median(np.round(panel.cases * factor))}
        tallies.append(
            pd.DataFrame({key: values[panel.reported] for key, values in (calls | {"slip": planted}).items()})
        )
    tally = pd.concat(tallies)
    for what, rows, wanted in (
        ("planted slips", tally[tally["slip"]], True),
        ("untouched months", tally[~tally["slip"]], False),
    ):
        called = 100 * rows.mean()
        yield Row(what, "% suspect", called["model"], MEDIAN_RULE, called["rival"], None, len(rows), wanted)


def outbreaks_kept(panel: Panel) -> Iterator[Row]:
    """Some last two to four months in one unit. Others strike a tenth of a parent's units, or four, for a month."""
    rng = np.random.default_rng(0)
    units = len(panel.cases)
    large = panel.cases >= LARGE
    tallies = []
    for _ in range(4):
        factor = np.ones(panel.cases.shape)
        for _ in range(max(panel.cases.size // 800, 2)):
            start = rng.integers(panel.months - 4)
            factor[rng.integers(units), start : start + rng.integers(2, 5)] = rng.uniform(3, 10)
            month = rng.integers(panel.months)
            family = np.flatnonzero((panel.parent == panel.parent[rng.integers(units)]) & large[:, month])
            if len(family) >= 4:
                factor[rng.choice(family, max(len(family) // 10, 4), replace=False), month] = rng.uniform(3, 10)
        planted = (factor > 1) & large
        tallies.append([is_suspect(panel, factor)[planted], far_from_median(np.round(panel.cases * factor))[planted]])
    model, rival = 100 * np.hstack(tallies).mean(axis=1)
    count = np.hstack(tallies).shape[1]
    yield Row("planted outbreaks", "% suspect", model, MEDIAN_RULE, rival, count=count)


def usual_threshold(cases: np.ndarray) -> np.ndarray:
    """The mean plus 2 sd of the same month in the five years before, of which three must be known."""
    earlier = pd.DataFrame(np.stack([shifted(cases, 12 * back, np.nan).ravel() for back in range(1, 6)], axis=1))
    threshold = (earlier.mean(axis=1) + 2 * earlier.std(axis=1)).where(earlier.count(axis=1) >= 3)
    return threshold.to_numpy().reshape(cases.shape)


def alerts(panel: Panel) -> Iterator[Row]:
    least = MonthsSettings().alert_cases
    untouched = replay(panel)
    usual = usual_threshold(panel.cases)
    judged = np.isfinite(usual + untouched.ahead[0].mean + panel.cases)

    def rate(threshold: np.ndarray) -> float:
        return ((panel.cases > threshold) & (panel.cases >= least))[judged].mean()

    level = next(one for one in np.arange(0.5, 1, 0.001) if rate(untouched.threshold(one)) <= rate(usual))
    rng = np.random.default_rng(0)
    caught = []
    for _ in range(4):
        start = rng.integers(judged.any(axis=0).argmax(), panel.months - len(OUTBREAK) + 1, len(panel.cases))
        during = np.arange(len(start))[:, None], start[:, None] + np.arange(len(OUTBREAK))
        planted = (judged & (panel.cases >= LARGE))[during].all(axis=1) & (rng.random(len(start)) < 0.7)
        cases = panel.cases.copy()
        cases[during] = np.round(cases[during] * np.where(planted[:, None], OUTBREAK, 1))
        thresholds = replay(replace(panel, cases=cases)).threshold(level), usual_threshold(cases)
        caught.append([(cases > threshold)[during][planted, :2].any(axis=1) for threshold in thresholds])
    model, rival = 100 * np.hstack(caught).mean(axis=1)
    count = np.hstack(caught).shape[1]
    yield Row("outbreaks alerted", "% within two months", model, "five-year mean + 2 sd", rival, None, count, True)


PARTS = (forecasts, gaps, slips, outbreaks_kept, alerts)


def every_row(names: Sequence[str], parts: Sequence[Callable] = PARTS) -> pd.DataFrame:
    measured = ((name, row) for part in parts for name in names for row in part(_months.country(name).panel))
    return pd.DataFrame({"country": name} | asdict(row) for name, row in measured)


def condensed(table: pd.DataFrame) -> Iterator[Row]:
    """The forecasts and gaps of each country, and the rest of all together."""
    naive = table[table["data"] == AGAINST_NAIVE].set_index("country")["rival"]
    for record in table[table["data"].isin([NEAR, SCATTERED])].to_dict("records"):
        name = record.pop("country")
        beside = f"; naive {naive[name]:.2f}" * (record["data"] == NEAR)
        yield Row(**record | {"data": f"{name}, {record['data']}", "rival_name": record["rival_name"] + beside})
    for _, part in table[table["score"].str.startswith("%")].groupby("data", sort=False):
        means = {name: np.average(part[name], weights=part["count"]) for name in ("model", "rival")}
        first = Row(**part.drop(columns="country").to_dict("records")[0])
        yield replace(first, data=f"All four, {first.data}", count=part["count"].sum(), coverage=None, **means)


def rows() -> Iterator[Row]:
    return condensed(every_row(_months.REPORTED))


if __name__ == "__main__":
    countries = _months.CHOOSING if "--choosing" in sys.argv else _months.REPORTED
    print(every_row(countries, [part for part in PARTS if part.__name__ in sys.argv] or PARTS).round(3).to_string())
