"""Every table of a run that has to do with surveys."""

from dataclasses import dataclass, field

import pandas as pd

from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.readers.tables.prevalence import read_prevalence
from malariacube.readers.tables.surveys import surveys_in_units
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.survey_tables import MATCHED, PV_SHARES


@dataclass
class SurveyInputs:
    """A table is None where the run does not name it, or it cannot be read."""

    surveys: pd.DataFrame | None = None
    areas: pd.DataFrame | None = None
    pv_shares: pd.DataFrame | None = None
    matched: pd.DataFrame | None = None
    checksums: dict[str, str] = field(default_factory=dict)


def read_survey_inputs(settings: RunSettings, units: Units | None, findings: Findings) -> SurveyInputs:
    inputs = SurveyInputs()
    if file := settings.surveys:
        with findings.collecting():
            inputs.surveys = surveys_in_units(file, units, findings)
            inputs.checksums[file.path] = checksum(file.path)
    if file and file.pv_shares:
        with findings.collecting():
            inputs.pv_shares = _read_shares(file.pv_shares, units, findings)
            inputs.checksums[file.pv_shares.path] = checksum(file.pv_shares.path)
    if settings.prevalence:
        with findings.collecting():
            inputs.areas = read_prevalence(settings.prevalence, units, findings)
            inputs.checksums[settings.prevalence.path] = checksum(settings.prevalence.path)
            if len(others := inputs.areas.index[~inputs.areas["species"].isin(settings.species)]):
                findings.warn(
                    f"{settings.prevalence.path}: {len(others)} rows are of a species that the run does not map."
                )
    if settings.pv_refit:
        with findings.collecting():
            inputs.matched = read_matched(settings.pv_refit, findings)
            inputs.checksums[settings.pv_refit.path] = checksum(settings.pv_refit.path)
    return inputs


def read_matched(file: TableFile, findings: Findings) -> pd.DataFrame:
    """Matched P. vivax incidence and prevalence. Zones are spelled as in `model.relapse_slopes`."""
    before = len(findings.problems)
    table = read_table(file, MATCHED, findings)[list(MATCHED.columns)].fillna({"source": "study"})
    studied = table[table["source"] == "study"]
    if len(findings.problems) == before and not ((studied["incidence"] > 0) & (studied["prevalence"] > 0)).any():
        cause = "has no study with both cases and infections, so it holds no slope"
        raise InputError(Problem(file.path, cause, "Add rows whose `source` is study or blank"))
    return table.assign(relapse_zone=table["relapse_zone"].str.lower().str.replace(r"[\s-]+", "_", regex=True))


def _read_shares(file: TableFile, units: Units | None, findings: Findings) -> pd.DataFrame:
    table = read_table(file, PV_SHARES, findings)
    if units is None:
        return table
    table = match_units(table, units, file.path, findings)
    refuse_repeats(table, ["unit", "year"], file.path, findings)
    return table[["unit", "year", "pv_share"]]
