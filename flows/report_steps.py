"""The steps from reports to series that a run and the table commands have in common."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.series import Series
from malariacube.models.reports.adjust import AUDIT, Adjustment
from malariacube.models.reports.places import Places
from malariacube.readers.reports import CareInputs, ReportInputs
from malariacube.schemas.errors import some
from malariacube.schemas.reports import SeriesSettings, StepSettings
from malariacube.schemas.settings import RunSettings
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job
from malariacube.tasks.series import SEEKING, model_care


def modelled_care(
    run: Run, care: CareInputs, units: Sequence[str], span: tuple[int, int], draws: int, seed: int
) -> pd.DataFrame:
    arguments = vars(care) | {"units": sorted(units), "span": span, "draws": draws, "seed": seed}
    [done] = run.stage("care-seeking", [Job("care-seeking", model_care, arguments)])
    return read_parquet(done.checkpoint.folder, SEEKING)


def adjusted(run: Run, settings: RunSettings | StepSettings, read: ReportInputs, places: Places) -> pd.DataFrame:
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


def published_audit(audit: pd.DataFrame, places: Places, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    masked = np.zeros(len(audit), bool)
    for species, mask in masks.items():
        masked |= (audit["species"] == species).to_numpy() & mask[places.at(audit)]
    return audit[AUDIT].assign(masked=masked)


def series_of(
    run: Run,
    settings: RunSettings | StepSettings,
    wanted: SeriesSettings,
    read: ReportInputs,
    places: Places,
    cases: pd.DataFrame,
    masks: Mapping[str, np.ndarray],
) -> list[Series]:
    """A run gives series to the finer units that it names, and the `series` command to all."""
    assert read.indicators is not None
    return [
        Series(
            places=places,
            species=species,
            counts=cases[cases["species"] == species],
            masked=masked,
            settings=wanted,
            indicators=read.indicators,
            published=settings.preset == "published",
            seed=settings.seed,
            findings=run.findings,
            every_level=isinstance(settings, StepSettings),
        )
        for species, masked in masks.items()
    ]


def with_names(rows: pd.DataFrame, places: Places) -> pd.DataFrame:
    names = places.table[["unit_id", "level", "name"]].iloc[rows["unit"]].set_axis(rows.index)
    return pd.concat([names, rows], axis=1)
