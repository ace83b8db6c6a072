"""A release's estimates and forecasts as a DHIS2 data value set, and the metadata that defines them.

Ids are made from codes, so every release fills the same data elements.
"""

import hashlib
import json
import re
import string
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from malariacube.report.subset import Subset
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.metrics import MAIN, Metric, describe
from malariacube.schemas.sources import DHIS2_ID

FORECAST = Metric("cases_forecast", "Forecast of reported cases", "cases a month")
_STATISTICS = {"value": "", "lower": ", lower 95% bound", "upper": ", upper 95% bound"}
_EVERY_LEVEL = list(range(1, 10))
"""As `aggregationLevels`, they keep DHIS2 from adding a district's value to that which its province has already."""
_SHORT_NAME = 50
_KEY = ["unit_id", "period", "species", "metric"]


def write_values(subset: Subset, path: Path) -> None:
    rows = _rows(subset)
    element_ids = {code: _id_of(code) for code in rows["code"].unique()}
    values = [
        {
            "dataElement": element_ids[row.code],
            "period": row.period,
            "orgUnit": row.unit_id,
            "value": np.format_float_positional(row.number, trim="-"),
            "comment": f"Release {subset.release.id}",
        }
        for row in rows.itertuples()
    ]
    _write({"orgUnitIdScheme": "uid" if _has_dhis2_ids(rows) else "code", "dataValues": values}, path)


def write_metadata(subset: Subset, path: Path) -> None:
    rows = _rows(subset)
    elements = [_data_element(row) for row in rows.drop_duplicates("code").itertuples()]
    is_forecast = rows["metric"] == FORECAST.name
    data_sets = [_data_set(rows[~is_forecast], "estimates", "Yearly", 1)]
    if is_forecast.any():
        data_sets.append(
            _data_set(rows[is_forecast], "forecasts", "Monthly", rows["period"][is_forecast].nunique() + 1)
        )
    _write({"dataElements": elements, "dataSets": data_sets}, path)


def _write(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")


def _rows(subset: Subset) -> pd.DataFrame:
    """A row for each number, with its data element's `code`. Unless metrics are chosen, they are the main ones."""
    estimates = subset.table.assign(period=subset.table["year"].astype(str))
    if not subset.metrics:
        main = [name for name in estimates["metric"].unique() if describe(name).rank < MAIN]
        estimates = estimates[estimates["metric"].isin([name for name in main if describe(name).kind != "category"])]
    if len(repeated := subset.units["unit_id"][subset.units["unit_id"].duplicated()]):
        raise InputError(Problem(f"units {some(repeated)}", "have one id at several levels", "Export one level"))
    statistics = [name for name in _STATISTICS if name in estimates]
    table = pd.concat([estimates, *_forecasts(subset)])
    rows = table.melt(_KEY, statistics, "statistic", "number").dropna(subset="number")
    has_bounds = rows["metric"].map({name: describe(name).has_interval for name in rows["metric"].unique()})
    rows = rows[has_bounds | (rows["statistic"] == "value")]
    codes = "MALARIACUBE_" + rows["species"] + "_" + rows["metric"] + "_" + rows["statistic"]
    return rows.assign(code=codes.str.removesuffix("_value").str.upper()).sort_values(["code", "period", "unit_id"])


def _forecasts(subset: Subset) -> list[pd.DataFrame]:
    """They go with the cases of the release's last year."""
    release = subset.release
    is_wanted = "cases" in set(subset.table["metric"]) and release.manifest.settings["years"][1] in subset.years
    if not is_wanted or "months" not in release.tables:
        return []
    months = release.table("months")
    months = months[(months["status"] == "forecast") & months["species"].isin([*subset.species, "both"])]
    months = months.merge(subset.units[["level", "unit_id"]])
    return [months.assign(period=(100 * months["year"] + months["month"]).astype(str), metric=FORECAST.name)]


def _has_dhis2_ids(rows: pd.DataFrame) -> bool:
    return all(re.fullmatch(DHIS2_ID, unit_id) for unit_id in rows["unit_id"].unique())


def _id_of(code: str) -> str:
    alphabet = string.ascii_letters + string.digits
    return "M" + "".join(alphabet[byte % len(alphabet)] for byte in hashlib.sha256(code.encode()).digest()[:10])


def _data_element(row: Any) -> dict[str, Any]:
    metric = FORECAST if row.metric == FORECAST.name else describe(row.metric)
    element_id = _id_of(row.code)
    unit = metric.unit if metric.scale == 1 else f"{metric.unit}, divided by {metric.scale:,.0f}"
    is_sum = metric.kind == "count" and row.statistic == "value"
    code = row.code if len(row.code) <= _SHORT_NAME else f"{row.code[: _SHORT_NAME - 12]}_{element_id}"
    return {
        "id": element_id,
        "code": code,
        "name": f"Modelled {SPECIES_NAMES.get(row.species, 'malaria')}: {metric.label}{_STATISTICS[row.statistic]}",
        "shortName": code.lower().replace("_", " "),
        "description": f"Estimated by malariacube, in {unit}." + (not is_sum) * " It does not add up over periods.",
        "domainType": "AGGREGATE",
        "valueType": "NUMBER",
        "aggregationType": "SUM" if is_sum else "AVERAGE",
        "aggregationLevels": _EVERY_LEVEL,
        "zeroIsSignificant": True,
    }


def _data_set(rows: pd.DataFrame, title: str, period_type: str, open_periods: int) -> dict[str, Any]:
    """DHIS2 refuses values of periods that have not ended, unless a data set opens them."""
    code = f"MALARIACUBE_{title.upper()}"
    members = [{"dataSet": {"id": _id_of(code)}, "dataElement": {"id": _id_of(one)}} for one in rows["code"].unique()]
    units = sorted(rows["unit_id"].unique()) if _has_dhis2_ids(rows) else []
    return {
        "id": _id_of(code),
        "code": code,
        "name": f"Modelled malaria {title}",
        "shortName": f"Modelled malaria {title}",
        "periodType": period_type,
        "openFuturePeriods": open_periods,
        "dataSetElements": members,
        "organisationUnits": [{"id": unit_id} for unit_id in units],
    }
