"""The newest year for which a run's tables have data."""

from malariacube.readers.tables import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.report_tables import COUNTS, REPORTS
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import CASES


def newest_year(settings: RunSettings) -> int:
    """The last year with a count, or the run's own if that is later. Faulty rows are left for the run to report."""
    years = [settings.years[1]]
    if settings.cases:
        rows = read_table(settings.cases, CASES, Findings())
        years += rows["year"][rows["cases"].notna() & rows["species"].isin(settings.species)].tolist()
    if settings.reports:
        rows = read_table(settings.reports, REPORTS, Findings())
        wanted = rows["species"].isna() | rows["species"].isin(settings.species)
        years += rows["year"][rows[list(COUNTS)].notna().any(axis=1) & wanted].tolist()
    return int(max(years))
