"""The stages that a run and the table commands share: care-seeking, adjustment and the fits of series."""

from collections.abc import Sequence

import pandas as pd

from malariacube.features.surveillance.jobs import DRAWS, SEEKING, model_care
from malariacube.features.surveillance.reading import CareInputs, ReportInputs
from malariacube.features.surveillance.reports.adjust import Adjustment
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series.groups import SeriesFit, SpeciesSeries
from malariacube.planning.runner import Runner
from malariacube.schemas.errors import some
from malariacube.schemas.reports import StepSettings
from malariacube.schemas.settings import RunSettings
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job


def fit_all(run: Runner, every: Sequence[SpeciesSeries]) -> pd.DataFrame:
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


def _fit(run: Runner, fits: list[tuple[SpeciesSeries, SeriesFit]]) -> None:
    run.findings.stop_on_problems()
    by_units = {(series.species, *fit.members[fit.kept]): (series, fit) for series, fit in fits}
    for key, outcome in run.stage("series", {key: fit.job for key, (_, fit) in by_units.items()}).items():
        series, fit = by_units[key]
        series.keep(fit, outcome.checkpoint.folder.read_npy(DRAWS), outcome.result.effects)


def modelled_care(
    run: Runner, care: CareInputs, units: Sequence[str], span: tuple[int, int], draws: int, seed: int
) -> pd.DataFrame:
    arguments = vars(care) | {"units": sorted(units), "span": span, "draws": draws, "seed": seed}
    modelled = run.single("care-seeking", Job("care-seeking", model_care, arguments))
    return read_parquet(modelled.checkpoint.folder, SEEKING)


def adjusted(
    run: Runner, settings: RunSettings | StepSettings, read: ReportInputs, places: ReportingPlaces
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
    published = settings.preset == "published"
    adjustment = Adjustment(read.reports, places, settings.reports, seeking, published, settings.seed, run.findings)
    return adjustment.audit(settings.species)
