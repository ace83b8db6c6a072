"""The units that reports are about, and their people."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.models.maps.mask import mask_evidence, zero_mask


@dataclass(frozen=True)
class ReportingPlaces:
    table: pd.DataFrame
    """`unit_id`, `level`, `name`, `region` and `parent`, which is a position or -1."""
    years: np.ndarray
    """Consecutive years that span the reports and the run."""
    population: np.ndarray
    """Units × years, NaN where unknown."""
    at_risk: dict[str, np.ndarray]
    """The same for the people at risk of each species."""

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.table["parent"].to_numpy(int))

    @cached_property
    def ids(self) -> np.ndarray:
        return self.table["unit_id"].to_numpy(object)

    @cached_property
    def country(self) -> np.ndarray:
        """The top-level unit of each unit."""
        roots = np.flatnonzero(self.tree.parent < 0)
        return roots[self.tree.group(roots)]

    def find(self, unit_id: str) -> int | None:
        """The coarsest unit with this id."""
        namesakes = np.flatnonzero(self.ids == unit_id)
        return int(self.table["level"].iloc[namesakes].idxmin()) if len(namesakes) else None

    def children(self, unit: int) -> np.ndarray:
        return np.flatnonzero(self.tree.parent == unit)

    def inside(self, unit: int) -> np.ndarray:
        """Whether each unit is this one or lies in it."""
        return self.tree.within(np.arange(len(self.ids)) == unit)

    def at(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Where rows lie in an array of units × years."""
        return rows["unit"].to_numpy(int), rows["year"].to_numpy(int) - self.years[0]

    def spread(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        values = np.full((len(self.ids), len(self.years)), np.nan)
        values[self.at(rows)] = rows[column]
        return values

    def masked(self, counts: pd.DataFrame, species: str, zeros_needed: int, isolated: bool = False) -> np.ndarray:
        """The zero mask of reported counts, by unit and year."""
        rows = counts[counts["species"] == species]
        cases = self.spread(rows.assign(cases=mask_evidence(rows)), "cases")
        return zero_mask(cases, np.nan_to_num(self.at_risk[species], nan=1), self.tree, zeros_needed, isolated)


def interpolated(values: np.ndarray) -> np.ndarray:
    """Each row's gaps filled by straight lines, and flat at the ends."""
    return pd.DataFrame(values).interpolate(axis=1, limit_direction="both").to_numpy()
