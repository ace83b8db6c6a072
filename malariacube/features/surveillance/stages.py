"""Series: from raw reports to the counts and totals that the maps take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.features.surveillance.jobs import DRAWS, SEEKING, model_care
from malariacube.features.surveillance.reading import CareInputs, ReportInputs
from malariacube.features.surveillance.report import audit_section, series_section
from malariacube.features.surveillance.reports.adjust import Adjustment
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series.groups import SeriesFit, SpeciesSeries
from malariacube.features.surveillance.series.urban_rural import urban_rural
from malariacube.features.surveillance.steps import (
    CASE_KEYS,
    as_case_rows,
    places_in_run,
    published_audit,
    series_of,
    with_estimates,
    with_names,
    with_series,
)
from malariacube.planning.region import Regions
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.reports import SeriesSettings, StepSettings
from malariacube.schemas.settings import RunSettings
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job


def with_reports(run: Run, inputs: Inputs, regions: Regions, hidden: pd.DataFrame | None = None) -> pd.DataFrame:
    """The case table, with the adjusted reports, and with series in place of the counts that they smooth.

    `hidden` has the keys of rows that validation holds out.
    """
    settings = inputs.settings
    read = inputs.reported
    cases = inputs.cases
    if settings.care_seeking and not settings.reports:
        run.findings.warn("`[care_seeking]` adjusts raw reports, and the run has no `[reports]`, so it is not used.")
    if not settings.reports and not settings.series:
        return cases
    run.findings.stop_on_problems()
    places = places_in_run(inputs, regions)
    audit = None
    if settings.reports and read.reports is not None:
        audit = adjusted(run, settings, read, places)
        cases = with_estimates(run.findings, cases, as_case_rows(audit, read.reports, settings.reports))
        run.findings.stop_on_problems()
    if hidden is not None:
        cases = cases[~pd.MultiIndex.from_frame(cases[CASE_KEYS]).isin(pd.MultiIndex.from_frame(hidden[CASE_KEYS]))]
    mask = settings.model.zero_mask_after, settings.model.mask_isolated_zeros
    masks: dict[str, np.ndarray] = {species: places.masked(cases, species, *mask) for species in settings.species}
    if audit is not None:
        run.tables["audit"] = published_audit(audit, places, masks)
        run.sections.append(audit_section(run.tables["audit"]))
    if settings.series:
        cases = _with_series(run, inputs, settings.series, places, cases, masks)
    return cases


def _with_series(
    run: Run,
    inputs: Inputs,
    series_settings: SeriesSettings,
    places: ReportingPlaces,
    cases: pd.DataFrame,
    masks: dict[str, np.ndarray],
) -> pd.DataFrame:
    settings = inputs.settings
    read = inputs.reported
    if series_settings.draws < settings.replicates:
        cause = f"is {series_settings.draws}, but each of {settings.replicates} replicates needs its own draw"
        run.findings.problem("setting `series.draws`", cause, "Raise it")
    for species, rows in cases[cases["cases"] > 0].groupby("species"):
        for where in rows["where"][places.at_risk[str(species)][places.at(rows)] == 0]:
            run.findings.problem(
                where, f"has {species} cases, but nobody is at risk", "Check the limits and population"
            )
    series = fit_all(run, series_of(run.findings, settings, series_settings, read, places, cases, masks))
    if series.empty:
        return cases
    series = with_names(series, places)
    shown = series[series["year"].between(*settings.years)].drop(columns=["unit", "rakes", "series"])
    run.tables["series"] = shown
    run.sections.append(series_section(shown, series_settings.draws))
    if series_settings.urban_rural and read.urban_rural is not None:
        run.tables["urban_rural"] = urban_rural(shown, read.urban_rural, series_settings.urban_rural, run.findings)
        run.assumptions.append("The curve of incidence against population density is the run's own.")
    return with_series(cases, series)


def fit_all(run: Run, every: Sequence[SpeciesSeries]) -> pd.DataFrame:
    """Countries first, then their parts, a level at a time. Returns all their `SpeciesSeries.table`s."""
    wholes = [(series, unit) for series in every for unit in series.blocks if series.places.tree.parent[unit] < 0]
    _fit(run, [(series, fit) for series in every for fit in series.national_fits()])
    while wholes:
        _fit(run, [(series, fit) for series, whole in wholes for fit in series.subnational_fits(whole)])
        for series, whole in wholes:
            series.add_up(whole)
        parts = [(series, unit) for series, whole in wholes for unit in series.places.children(whole)]
        wholes = [(series, unit) for series, unit in parts if unit in series.blocks]
    run.findings.stop_on_problems()
    for series in every:
        series.review()
    return pd.concat([series.table() for series in every], ignore_index=True)


def _fit(run: Run, fits: list[tuple[SpeciesSeries, SeriesFit]]) -> None:
    run.findings.stop_on_problems()
    by_units = {(series.species, *fit.members[fit.kept]): (series, fit) for series, fit in fits}
    for key, outcome in run.stage("series", {key: fit.job for key, (_, fit) in by_units.items()}).items():
        series, fit = by_units[key]
        series.keep(fit, outcome.checkpoint.folder.read_npy(DRAWS), outcome.result["effects"])


def modelled_care(
    run: Run, care: CareInputs, units: Sequence[str], span: tuple[int, int], draws: int, seed: int
) -> pd.DataFrame:
    arguments = vars(care) | {"units": sorted(units), "span": span, "draws": draws, "seed": seed}
    modelled = run.single("care-seeking", Job("care-seeking", model_care, arguments))
    return read_parquet(modelled.checkpoint.folder, SEEKING)


def adjusted(
    run: Run, settings: RunSettings | StepSettings, read: ReportInputs, places: ReportingPlaces
) -> pd.DataFrame:
    """`Adjustment.audit` of the reports. Modelled care-seeking goes to the run's tables."""
    assert settings.reports is not None and read.reports is not None
    seeking = None
    if settings.care_seeking and read.care:
        countries = set(places.ids[places.tree.parent < 0])
        span = int(places.years[0]), int(places.years[-1])
        table = modelled_care(run, read.care, list(countries), span, settings.care_seeking.draws, settings.seed)
        units = {unit_id: places.find(unit_id) for unit_id in table["unit_id"].unique()}
        run.tables["care_seeking"] = table = table[table["unit_id"].map(units).notna()]
        seeking = table.assign(unit=table["unit_id"].map(units).astype(int))
        if unsurveyed := sorted(countries - set(read.care.surveys["unit_id"])):
            run.findings.warn(f"No care-seeking survey is of {some(unsurveyed)}, so other countries' stand in.")
    adjustment = Adjustment(read.reports, places, settings.reports, seeking, settings.seed, run.findings)
    return adjustment.audit(settings.species)
