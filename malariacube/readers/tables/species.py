"""Split counts of both species together, by the shares of the cases whose species is known."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.models.preparation.species import Shares, Typed, borrowed_shares, part, reported_shares, usual_drift
from malariacube.readers.boundaries.units import Units
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.inputs import CasesSettings
from malariacube.schemas.tables import CASES, LEVEL, YEAR, count, text

BOTH = "both"
SPECIES_COUNTS = pa.DataFrameSchema(
    {
        "unit_id": text(),
        "level": LEVEL,
        "year": YEAR,
        "pf": count(blank=True),
        "pv": count(blank=True),
        "mixed": count(required=False, blank=True),
    }
)
CASES_TO_SPLIT = CASES.update_column(
    "species", checks=[pa.Check.isin(["pf", "pv", BOTH], error="must be pf, pv or both")]
)
_COUNTS = ["cases", "cases_lower", "cases_upper"]


def split_by_species(
    cases: pd.DataFrame, typed: pd.DataFrame, units: Units, file: CasesSettings, findings: Findings
) -> pd.DataFrame:
    """Each row of `both` becomes a row of each species. Both tables have a `unit`."""
    assert file.species_counts is not None
    path = file.species_counts.path
    combined = cases[cases["species"] == BOTH]
    reports = _reports(typed, units, path, findings)
    if combined.empty:
        findings.warn(f"{path}: splits nothing, as no row of cases has the species `{BOTH}`.")
        return cases
    if not reports:
        findings.problem(path, "has no case of known species", "Give `pf` and `pv` for at least one unit and year")
        return cases[cases["species"] != BOTH]
    shares = _shares(combined, reports, units, path, findings)
    total, *bounds = combined[_COUNTS].to_numpy(float).T
    # An error in the share is common to all the parts of a pattern, so it leaves the pattern as it is.
    basis = combined["basis"].fillna(file.basis).str.lower()
    is_pattern = basis.eq("pattern").to_numpy(bool) & (units.tree.parent[combined["unit"]] >= 0)
    variance = np.where(is_pattern, 0, shares.variance)
    parts = [cases[cases["species"] != BOTH]]
    for species, share in (("pf", 1 - shares.pv), ("pv", shares.pv)):
        counts = part(total, np.array(bounds), share, variance)
        parts.append(combined.assign(species=species, **dict(zip(_COUNTS, counts, strict=True))))
    return pd.concat(parts)


def _reports(typed: pd.DataFrame, units: Units, path: str, findings: Findings) -> dict[int, Typed]:
    """By unit. A mixed infection counts as P. falciparum, so that the two species add up to the whole."""
    typed = typed.sort_values("year")
    typed = typed.assign(pf=typed["pf"] + typed["mixed"].fillna(0))
    for species in ("pf", "pv"):
        never_given = typed.groupby("unit")[species].transform("count") == 0
        if never_given.any():
            names = some(units.table["unit_id"][typed["unit"][never_given].unique()])
            findings.warn(f"{path}: `{species}` is blank in every year of {names}, which is taken to mean none.")
        typed[species] = typed[species].mask(never_given, 0)
    typed = typed[typed["pf"] + typed["pv"] > 0]
    columns = [typed[name].to_numpy() for name in ("year", "pf", "pv")]
    rows_of: dict = typed.groupby("unit").indices
    return {int(unit): Typed(*(column[rows] for column in columns)) for unit, rows in rows_of.items()}


def _shares(
    combined: pd.DataFrame, reports: Mapping[int, Typed], units: Units, path: str, findings: Findings
) -> Shares:
    """From the row's own unit or the nearest that holds it, or else from the other units of its region."""
    unit, years, cases = (combined[name].to_numpy() for name in ("unit", "year", "cases"))
    reporter = _nearest_reporters(reports, units)
    drift = usual_drift(reports.values())
    shares = Shares(np.empty(len(unit)), np.empty(len(unit)))
    borrowers = []
    rows_of: dict = combined.groupby("unit").indices
    for position, rows in rows_of.items():
        if reporter[position] >= 0:
            unit_shares = reported_shares(reports[reporter[position]], years[rows], np.nan_to_num(cases[rows]), drift)
        else:
            unit_shares = borrowed_shares(_neighbours(position, reports, units), len(rows))
            borrowers += [units.table["unit_id"][position]] * bool((cases[rows] > 0).any())
        shares.pv[rows] = unit_shares.pv
        shares.variance[rows] = unit_shares.variance
    if borrowers:
        names = some(borrowers, 20)
        findings.warn(f"{path}: {names} have no case of known species, so they take their region's median share.")
    return shares


def _nearest_reporters(reports: Mapping[int, Typed], units: Units) -> np.ndarray:
    reporter = np.full(len(units.table), -1)
    for unit, parent in enumerate(units.tree.parent):  # a parent comes before its children
        reporter[unit] = unit if unit in reports else reporter[parent] if parent >= 0 else -1
    return reporter


def _neighbours(unit: int, reports: Mapping[int, Typed], units: Units) -> list[Typed]:
    """The reporting units of the same region and level or, failing those, of the region, or else all."""
    region, level = (units.table[name].to_numpy() for name in ("region", "level"))
    in_region = [other for other in reports if region[other] == region[unit]]
    peers = [other for other in in_region if level[other] == level[unit]]
    return [reports[other] for other in peers or in_region or reports]
