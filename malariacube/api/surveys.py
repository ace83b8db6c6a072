"""`standardise` and `refit_pv`, as functions."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from malariacube.models.surveys.vivax_refit import VivaxFit, refit
from malariacube.readers.settings import load
from malariacube.readers.tables.survey_inputs import read_matched
from malariacube.readers.tables.surveys import read_surveys, warn_of_strays
from malariacube.readers.tables.table import read_cells
from malariacube.schemas.base import Table, resolve, table_path
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.model import ModelSettings
from malariacube.schemas.surveys import SurveysSettings
from malariacube.store.outputs import write_output
from malariacube.store.tables import as_csv, inert

Path = str | os.PathLike[str]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def standardise(
    path: Table,
    *,
    out: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> pd.DataFrame:
    """Bring surveys to prevalence by microscopy, at ages 2–10 for P. falciparum and 1–99 for P. vivax.

    Args:
        path: A survey table, as a path or a DataFrame. Ages are in years, from `lower_age` up to but not including
            `upper_age`.
        out: A CSV file for the result.
        overrides: Settings of `[surveys]` to change, by dotted name, such as `standard.rdt_slope`.
        warn: What is told of each warning, such as of a lone point whose latitude and longitude seem swapped.

    Returns:
        Every row in order, with its columns' names in lower case, and `pr_standard`: a share from 0 to 1, which is
        blank for a row without a count. The rows of a file are indexed by their numbers in it, and those of a DataFrame
        keep their labels.

    Example:
        >>> place = {"latitude": -0.1, "longitude": 34.8, "year_start": 2010, "species": "pf"}
        >>> sample = {"lower_age": 2, "upper_age": 10, "examined": 200, "positive": 100, "method": "RDT"}
        >>> malariacube.standardise(pd.DataFrame([place | sample]))["pr_standard"].round(2).tolist()
        [0.41]
    """
    file = load(SurveysSettings, SurveysSettings(path=table_path(path, "surveys")), overrides)
    findings = Findings()
    table = read_surveys(file, findings)
    findings.stop_on_problems()
    warn_of_strays(table, file.path, findings)
    for message in findings.warnings:
        warn(message)
    cells = read_cells(file).assign(pr_standard=table["pr_standard"])
    if out is not None:
        _write(out, _as_given(cells.round(12)))
    rows = cells.assign(**table.select_dtypes("number")).rename_axis("row")
    return rows.set_axis(path.index[rows.index - 2]) if isinstance(path, pd.DataFrame) else rows


def refit_pv(path: Table, *, out: Path | None = None, intercept: float | None = None) -> VivaxFit:
    """Refit the slopes of P. vivax prevalence on incidence, by relapse zone (Battle et al. 2019).

    Args:
        path: A table of `relapse_zone, incidence, examined, prevalence`, and optionally `source` (`study` or
            `polygon`). Incidence is per person-year, and prevalence is a share of people of the same ages.
        out: A CSV file for the fitted terms.
        intercept: The logit of prevalence at no incidence; by default, that of `model.relapse_intercept`.

    Returns:
        The `slopes` by zone, for `model.relapse_slopes`, with the `intercept`, all the `terms`, and the `zone_sd`
        between zones.

    Example:
        >>> matched = pd.DataFrame({"relapse_zone": "melanesia", "incidence": [0.01, 0.05, 0.1, 0.3], "examined": 1000})
        >>> matched["prevalence"] = [0.012, 0.03, 0.04, 0.07]
        >>> round(malariacube.refit_pv(matched).slopes["melanesia"], 1)
        1.2
    """
    findings = Findings()
    matched = read_matched(TableFile(path=table_path(path)), findings)
    findings.stop_on_problems()
    fit = refit(matched, ModelSettings().relapse_intercept if intercept is None else intercept)
    if out is not None:
        _write(out, as_csv(fit.terms))
    return fit


def _as_given(cells: pd.DataFrame) -> bytes:
    """Cells keep their spelling. A negative number is no formula."""
    buffer = io.StringIO()
    rows = [cells.columns, *cells.astype(str).fillna("").to_numpy()]
    csv.writer(buffer, lineterminator="\n").writerows(
        [c if _NUMBER.fullmatch(c) else inert(c) for c in r] for r in rows
    )
    return buffer.getvalue().encode()


def _write(out: Path, content: bytes) -> None:
    write_output(resolve(os.fspath(out)), content)
