"""Which districts qualify for an intervention. Conditions are data, and are tested within every member."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pandera.pandas as pa
from scipy.special import expit, logit

from malariacube.features.strata.estimates import UnitEstimates
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import nearest, read_rows
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.readers.tables.cells import column_named
from malariacube.readers.tables.table import read_cells
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.strata import Criterion, Rule, StrataSettings
from malariacube.schemas.tables import LEVEL

_UNKNOWN = 0.5
"""Between failing, 0, and passing, 1. So "all" is the least of its tests, and "any" the greatest."""
_Z95 = 1.959964


def read_own_columns(block: StrataSettings, file: TableFile, units: Units, findings: Findings) -> pd.DataFrame:
    """A row for each `unit` that the table has, with the columns that rules test, under the names that they use."""
    cells = read_cells(file)
    tests = [(criterion.column, bool(criterion.one_of)) for criterion in block.criteria if criterion.column]
    is_text = dict(tests)
    if mixed := [name for name, as_text in tests if is_text[name] != as_text]:
        cause = f"test the column `{mixed[0]}` both as text and as a number"
        raise InputError(Problem("`strata.rules`", cause, "Use either `one_of`, or `at_least` and `below`"))
    headings = {name: column_named(name, cells, file, "strata.rules") for name in is_text}
    columns = {headings[name]: pa.Column(str if is_text[name] else float, nullable=True) for name in is_text}
    table = match_units(read_rows(file, {"level": LEVEL, **columns}, findings), units, file.path, findings)
    refuse_repeats(table, ["unit"], file.path, findings)
    for criterion in block.criteria:
        if criterion.column and criterion.one_of:
            written = set(table[headings[criterion.column]].dropna().str.casefold())
            for text in (text for text in criterion.one_of if text.casefold() not in written):
                findings.warn(
                    f"{file.path}: no row has `{text}` under `{criterion.column}`, though a rule asks for it."
                )
    return pd.DataFrame({"unit": table["unit"]} | {f"own {name}": table[heading] for name, heading in headings.items()})


@dataclass(frozen=True)
class Qualification:
    """One rule in one region."""

    rule: Rule
    estimates: UnitEstimates
    children: np.ndarray
    """By unit."""
    own_columns: pd.DataFrame | None
    peaks: pd.DataFrame | None
    """The release's table of the best months in a row."""

    @cached_property
    def passes(self) -> np.ndarray:
        """Districts × members: 1, 0, or `_UNKNOWN` where the answer hangs on a value that is missing."""
        by_condition = [np.max(list(map(self._test, condition.criteria)), axis=0) for condition in self.rule.when]
        return np.min(by_condition, axis=0)[self.estimates.is_district]

    @cached_property
    def probability(self) -> np.ndarray:
        """By district. Where a missing value decides any replicate, there is none."""
        replicates = self.passes[:, 1:]
        return np.where((replicates == _UNKNOWN).any(axis=1), np.nan, replicates.mean(axis=1))

    @cached_property
    def needs(self) -> dict[str, np.ndarray]:
        """What each district would take, if it qualified."""
        people = self.estimates.people[self.estimates.is_district]
        children = self.children[self.estimates.is_district]
        cost = (self.rule.unit_cost or np.nan) * (children if self.rule.cost_per == "child" else people)
        return {"districts": np.ones(len(people)), "people": people, "children": children, "cost": cost}

    def table(self) -> pd.DataFrame:
        """A district qualifies if that is at least as likely as not."""
        qualifies = self.probability >= 0.5
        labels = self.estimates.labels[self.estimates.is_district].drop(columns="district")
        covered = {name: self.needs[name] * qualifies for name in ("people", "children", "cost")}
        return labels.assign(rule=self.rule.name, probability=self.probability, qualifies=qualifies, **covered)

    def totals(self) -> np.ndarray:
        """`needs` × members, summed over the districts. The first member has those that qualify."""
        chosen = np.column_stack([self.probability >= 0.5, self.passes[:, 1:] == 1])
        return np.array(list(self.needs.values())) @ chosen

    def _test(self, criterion: Criterion) -> np.ndarray:
        """Units × members."""
        strata = self.estimates.strata
        if criterion.stratum:
            return np.isin(strata, [self.estimates.block.strata.index(name) for name in criterion.stratum]) * 1.0
        if criterion.one_of:
            texts = self._own_column(criterion).astype("str").str.casefold()
            passes = np.where(texts.isna(), _UNKNOWN, texts.isin([text.casefold() for text in criterion.one_of]))
            return np.broadcast_to(passes[:, None], strata.shape)
        if criterion.metric:
            values = self.estimates.members(criterion.metric)
        elif criterion.season:
            values = self._peak_shares(criterion)
        else:
            values = np.broadcast_to(self._own_column(criterion).to_numpy(float)[:, None], strata.shape)
        lowest = -np.inf if criterion.at_least is None else criterion.at_least
        too_high = np.inf if criterion.below is None else criterion.below
        return np.where(np.isnan(values), _UNKNOWN, (lowest <= values) & (values < too_high))

    def _own_column(self, criterion: Criterion) -> pd.Series:
        assert self.own_columns is not None
        name = f"own {criterion.column}"
        return self._on_every_unit(self.estimates.region.rows_of(self.own_columns).dropna(subset=name))[name]

    def _peak_shares(self, criterion: Criterion) -> np.ndarray:
        """Units × members, drawn on the logit scale so as to have each share's published interval."""
        assert self.peaks is not None
        rows = self.peaks[(self.peaks["measure"] == criterion.season) & (self.peaks["months"] == criterion.months)]
        rows = rows[rows["species"].isin([self.estimates.species, "both"])]
        units = self.estimates.labels[["unit_id", "level"]].assign(unit=np.arange(len(self.estimates.labels)))
        shares = self._on_every_unit(rows.merge(units).drop_duplicates("unit"))[["share", "lower", "upper"]]
        central, lower, upper = logit(shares.to_numpy(float).clip(1e-9, 1 - 1e-9)).T[..., None]
        normals = self.estimates.normals("season")
        spread = np.nan_to_num(np.where(normals < 0, central - lower, upper - central)) / _Z95
        return np.where(spread * normals == 0, shares[["share"]].to_numpy(float), expit(central + spread * normals))

    def _on_every_unit(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each unit takes the row of the finest unit that is it or holds it."""
        source = nearest(self.estimates.region.units.tree, rows["unit"].to_numpy(int))
        return rows.set_index("unit").reindex(source)
