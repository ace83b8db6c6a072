"""The newest year for which a run's tables have data."""

from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.report_tables import COUNTS, REPORTS
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.survey_tables import SURVEYS
from malariacube.schemas.tables import CASES


def newest_year(settings: RunSettings) -> int:
    """The last year with a count or a survey, or the run's own if later. The run itself reports faulty rows."""
    years = [settings.years[1]]
    if settings.cases:
        rows = read_table(settings.cases, CASES, Findings())
        years += rows["year"][rows["cases"].notna() & rows["species"].isin(settings.species)].tolist()
    if settings.reports:
        rows = read_table(settings.reports, REPORTS, Findings())
        of_mapped_species = rows["species"].isna() | rows["species"].isin(settings.species)
        years += rows["year"][rows[list(COUNTS)].notna().any(axis=1) & of_mapped_species].tolist()
    if settings.surveys:
        years += read_table(settings.surveys, SURVEYS, Findings())["year_start"].dropna().tolist()
    return int(max(years))
