"""The tables of `[deaths]`."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pandera.pandas as pa
import shapely

from malariacube.features.base import Reading
from malariacube.features.deaths import ensemble_model as ensemble
from malariacube.features.deaths.site_model import effective_treatment
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import amount, positive, read_rows, read_unit_rows, refuse
from malariacube.readers.tables.cases import refuse_repeats
from malariacube.readers.tables.table import read_cells
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.deaths import DeathsSettings
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import YEAR, count, share, text

MALE_SHARE = {"male": 1.0, "female": 0.0, "both": 0.5}
_OPTIONAL = {"required": False, "blank": True}
_OF_CASES = {name: share(**_OPTIONAL) for name in ensemble.OPTIONAL}
_REGION = {"region": pa.Column(str, required=False, nullable=True)}


@dataclass(frozen=True)
class DeathTables:
    """Each is None unless the settings name it. `unit` in a table is a position among all the run's units."""

    totals: pd.DataFrame | None
    conditions: pd.DataFrame | None
    sites: pd.DataFrame | None
    training: pd.DataFrame | None

    @classmethod
    def read(cls, reading: Reading, block: DeathsSettings) -> "DeathTables":
        years = reading.settings.years
        return cls(
            reading.table(block.totals, lambda file, units, findings: read_totals(file, units, years, findings)),
            reading.table(block.conditions, read_conditions),
            reading.table(block.sites, lambda _, units, findings: read_sites(block, units, years, findings)),
            reading.table(block.training, lambda file, _, findings: read_training(file, findings)),
        )


def read_totals(file: TableFile, units: Units, years: tuple[int, int], findings: Findings) -> pd.DataFrame:
    """Known deaths in the run's years."""
    bounds = {name: count(**_OPTIONAL) for name in ("deaths_lower", "deaths_upper")}
    table = read_unit_rows(file, {"year": YEAR, "deaths": count(blank=True)} | bounds, units, findings)
    lower = table["deaths_lower"]
    deaths = table["deaths"]
    upper = table["deaths_upper"]
    refuse(table[lower.isna() != upper.isna()], "has only one bound", "Give both bounds or neither", findings)
    cause = "{deaths:g} deaths lie outside their bounds, {deaths_lower:g} to {deaths_upper:g}"
    refuse(table[(lower > deaths) | (deaths > upper)], cause, "Correct the count or its bounds", findings)
    if (outside := ~table["year"].between(*years)).any():
        findings.warn(f"{file.path}: rows {some(table.index[outside])} lie outside the run's years, and are not used.")
    if deaths.isna().any():
        findings.warn(f"{file.path}: rows {some(table.index[deaths.isna()])} have blank deaths, taken as unknown.")
    return table[~outside & deaths.notna()]


def read_conditions(file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    """Adds `treatment`, from `care_seeking` and each drug's `NAME_share` and `NAME_efficacy`, where it is not given."""
    drugs = [match[1] for name in read_cells(file) if (match := re.fullmatch(r"(.+?)[ _.-]?share", name))]
    drugs = [name for name in drugs if re.sub(r"[ _.-]", "", name) + "_share" not in _OF_CASES]
    shares, efficacies = ([f"{drug}_{part}" for drug in drugs] for part in ("share", "efficacy"))
    columns = {name: share(blank=True) for name in (*shares, *efficacies)}
    columns |= {name: share(**_OPTIONAL) for name in ("care_seeking", "treatment", "drug_access")} | _OF_CASES
    columns |= {name: amount(**_OPTIONAL) for name in ("education", "health_access")} | _REGION
    table = read_unit_rows(file, columns | {"all_cause_mortality": positive(required=False, most=1)}, units, findings)

    table["drugs"] = table[shares].sum(axis=1).astype(float)
    cause = "the drug shares add up to {drugs:g}, above 1"
    refuse(table[table["drugs"] > 1 + 1e-6], cause, "Give each drug's share of those who seek care", findings)
    for used, efficacy in zip(shares, efficacies, strict=True):
        refuse(
            table[(table[used] > 0) & table[efficacy].isna()], "a drug has a share but no efficacy", "Add it", findings
        )
    parts = (table[names].fillna(0).to_numpy(float) for names in (shares, efficacies))
    derived = pd.Series(np.minimum(effective_treatment(table["care_seeking"].to_numpy(), *parts), 1), table.index)
    table["treatment"] = table["treatment"].fillna(derived.where(table[shares].notna().any(axis=1)))
    return table.assign(drug_access=table["drug_access"].fillna(table["treatment"]))


def read_training(file: TableFile, findings: Findings) -> pd.DataFrame:
    """Unit-years with cases. The units need no boundaries."""
    columns = {"year": YEAR, "population": positive(), "cases": count(), "deaths": count()}
    columns |= {"education": amount(), "drug_access": share(), "health_access": amount()}
    table = read_rows(file, columns | _OF_CASES | _REGION, findings)
    refuse_repeats(table, ["unit_id", "year"], file.path, findings)
    cause = "has {deaths:g} deaths but {cases:g} cases"
    refuse(table[table["deaths"] > table["cases"]], cause, "Correct the counts, or remove the row", findings)
    if (empty := table["cases"] == 0).any():
        findings.warn(f"{file.path}: rows {some(table.index[empty])} have no cases, and say nothing of fatality.")
    table = table[~empty]
    if table["unit_id"].nunique() < ensemble.FEWEST_UNITS or not table["deaths"].any():
        cause = f"has {table['unit_id'].nunique()} units with cases, and {table['deaths'].sum():g} deaths"
        raise InputError(Problem(file.path, cause, f"Give at least {ensemble.FEWEST_UNITS} units, and some deaths"))
    return table


def as_training(table: pd.DataFrame) -> ensemble.DeathTraining:
    cases = table["cases"].to_numpy()
    conditions = table[[*ensemble.CONDITIONS, *ensemble.OPTIONAL]].to_numpy(float)
    covariates = ensemble.covariates(cases / table["population"].to_numpy(), conditions)
    unit = table["unit_id"].to_numpy(str)
    year = table["year"].to_numpy(int)
    region = table["region"].astype("str")
    return ensemble.DeathTraining(
        unit, year, region.fillna("").to_numpy(str), cases, table["deaths"].to_numpy(), covariates
    )


def read_sites(settings: DeathsSettings, units: Units, years: tuple[int, int], findings: Findings) -> pd.DataFrame:
    """Studies, with the finest `unit` that each lies in, or -1. What a row leaves blank is read from the maps."""
    assert settings.sites is not None
    covariates = [name.lower() for name in settings.covariates]
    columns = {
        "country_id": text(),
        "year": YEAR,
        "latitude": _between(-90, 90),
        "longitude": _between(-180, 180),
        "age": _one_of(list(AGE_BINS), required=True),
        "sex": _one_of(list(MALE_SHARE), required=False),
        "deaths_all": positive(),
        "cause_fraction": share(),
        "mortality": positive(most=1),
        "all_cause_mortality": positive(most=1),
        "untreated_incidence": amount(**_OPTIONAL),
    }
    if clash := set(covariates) & {*columns, "site_id", "unit", "where"}:
        raise InputError(Problem("`deaths.covariates`", f"{some(clash)} is a column of `sites`", "Rename it"))
    sampled = {name: pa.Column(float, required=False, nullable=True) for name in covariates}
    table = read_rows(settings.sites, columns | sampled, findings, key="site_id").reset_index(drop=True)

    table["unit"] = -1
    site, unit = units.table.sindex.query(shapely.points(table[["longitude", "latitude"]].to_numpy()), "intersects")
    finest = pd.Series(unit, table.index[site]).groupby(level=0).max()
    table.loc[finest.index, "unit"] = finest
    blank = table[["untreated_incidence", *covariates]].isna()
    remedy = "Correct the place, or give the row its own `untreated_incidence` and covariates"
    refuse(table[(table["unit"] < 0) & blank.any(axis=1)], "lies in no unit, so the maps lack it", remedy, findings)
    undated = ~table["year"].between(*years) & blank["untreated_incidence"]
    refuse(table[undated], "is of {year}, outside the run's years", "Give its `untreated_incidence`", findings)
    if len(table) < len(covariates) + 10:
        cause = f"has {len(table)} sound rows, too few for the model"
        raise InputError(Problem(settings.sites.path, cause, f"Give at least {len(covariates) + 10}"))
    return table


def _between(least: float, most: float) -> pa.Column:
    check = pa.Check.in_range(least, most, error=f"must lie between {least} and {most}")
    return pa.Column(float, check, required=False, nullable=True)


def _one_of(names: list[str], *, required: bool) -> pa.Column:
    check = pa.Check.isin(names, error=f"must be one of {some(names)}")
    return pa.Column(str, check, required=required, nullable=not required)
