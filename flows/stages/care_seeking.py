"""Care-seeking: model who seeks care, and adjust raw reports by it."""

from collections.abc import Sequence

import pandas as pd

from malariacube.models.reports.adjust import Adjustment
from malariacube.models.reports.places import Places
from malariacube.readers.tables.reports import CareInputs, ReportInputs
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.schemas.reports import StepSettings
from malariacube.schemas.settings import RunSettings
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job
from malariacube.tasks.series import SEEKING, model_care


def modelled_care(
    run: Run, care: CareInputs, units: Sequence[str], span: tuple[int, int], draws: int, seed: int
) -> pd.DataFrame:
    arguments = vars(care) | {"units": sorted(units), "span": span, "draws": draws, "seed": seed}
    modelled = run.single("care-seeking", Job("care-seeking", model_care, arguments))
    return read_parquet(modelled.checkpoint.folder, SEEKING)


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
