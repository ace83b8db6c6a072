"""From raw reports to the counts and totals that the maps take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.prepare import Prepared
from malariacube.flows.report_steps import adjusted, published_audit, series_of, with_names
from malariacube.flows.series import fit_all, urban_rural
from malariacube.models.reports.places import Places
from malariacube.readers.cases import COLUMNS
from malariacube.readers.inputs import Inputs
from malariacube.report.series import audit_section, series_section
from malariacube.schemas.reports import SeriesSettings

_KEYS = ["unit", "year", "species"]


def with_reports(run: Run, inputs: Inputs, regions: Sequence[Prepared]) -> pd.DataFrame:
    """The case table, with the adjusted reports, and with series in place of the counts that they smooth."""
    settings, read, cases = inputs.settings, inputs.reported, inputs.cases
    if settings.care_seeking and not settings.reports:
        run.findings.warn("`[care_seeking]` adjusts raw reports, and the run has no `[reports]`, so it is not used.")
    if not settings.reports and not settings.series:
        return cases
    run.findings.stop_on_problems()
    places, audit = _places(inputs, regions), None
    if settings.reports:
        audit = adjusted(run, settings, read, places)
        cases = _joined(run, cases, audit.loc[audit["status"] == "used", COLUMNS])
        run.findings.stop_on_problems()
    mask = settings.model.zero_mask_after, settings.model.mask_isolated_zeros
    masks: dict[str, np.ndarray] = {own: places.masked(cases, own, *mask) for own in settings.species}
    if audit is not None:
        run.tables["audit"] = published_audit(audit, places, masks)
        run.sections.append(audit_section(run.tables["audit"]))
    if settings.series:
        cases = _with_series(run, inputs, settings.series, places, cases, masks)
    return cases


def _places(inputs: Inputs, regions: Sequence[Prepared]) -> Places:
    """Outside the run's years, people are those of its nearest year."""
    first, last = inputs.settings.years
    tables = [inputs.cases, inputs.reported.reports]
    seen = np.concatenate([[first, last], *(table["year"] for table in tables if table is not None)])
    years = np.arange(int(seen.min()), int(seen.max()) + 1)

    def people(key: str) -> np.ndarray:
        own = np.concatenate([region.people[key] for region in sorted(regions, key=lambda own: own.first_unit)])
        return inputs.units.tree.total(own.astype(float))[:, years.clip(first, last) - first]

    table = pd.DataFrame(inputs.units.table[["unit_id", "level", "name", "region", "parent"]])
    return Places(table, years, people("population"), {own: people(own) for own in inputs.settings.species})


def _joined(run: Run, cases: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """A report replaces a zero that only stood for a missing row. Against a real row, neither can win."""
    both = pd.concat([estimates, cases], ignore_index=True)
    both = both[~(both.duplicated(_KEYS) & both["where"].str.endswith(", no row"))]
    for (_, year, species), rows in both[both.duplicated(_KEYS, keep=False)].groupby(_KEYS):
        cause = f"{species} cases in {year} are also given by {rows['where'].iloc[1]}"
        run.findings.problem(rows["where"].iloc[0], cause, "Keep the raw report or the finished count")
    return both.sort_values(["species", "year", "unit"], ignore_index=True)


def _with_series(
    run: Run, inputs: Inputs, wanted: SeriesSettings, places: Places, cases: pd.DataFrame, masks: dict[str, np.ndarray]
) -> pd.DataFrame:
    settings, read = inputs.settings, inputs.reported
    if wanted.draws < settings.replicates:
        cause = f"is {wanted.draws}, but each of {settings.replicates} replicates needs its own draw"
        run.findings.problem("setting `series.draws`", cause, "Raise it")
    for species, rows in cases[cases["cases"] > 0].groupby("species"):
        for where in rows["where"][places.at_risk[str(species)][places.at(rows)] == 0]:
            run.findings.problem(
                where, f"has {species} cases, but nobody is at risk", "Check the limits and population"
            )
    series = fit_all(run, series_of(run, settings, wanted, read, places, cases, masks))
    if series.empty:
        return cases
    series = with_names(series, places)
    shown = series[series["year"].between(*settings.years)].drop(columns=["unit", "rakes", "series"])
    run.tables["series"] = shown
    run.sections.append(series_section(shown, wanted.draws))
    if wanted.urban_rural and read.urban_rural is not None:
        run.tables["urban_rural"] = urban_rural(shown, read.urban_rural, wanted.urban_rural, run.findings)
        run.assumptions.append("The curve of incidence against population density is the run's own.")
    series["where"] = "the series of unit " + series["unit_id"]
    replaced = pd.MultiIndex.from_frame(cases[_KEYS]).isin(pd.MultiIndex.from_frame(series[_KEYS]))
    rest = cases[~replaced].assign(reported=lambda rows: rows["cases"], rakes=True)
    return pd.concat([series[[*COLUMNS, "reported", "rakes", "series"]], rest], ignore_index=True)
