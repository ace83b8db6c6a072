"""The places that the summary speaks of: the whole run, each region and each named group of units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree
from malariacube.schemas.errors import Findings, some

TOTAL = "total"


@dataclass(frozen=True)
class ReleasePlaces:
    labels: pd.DataFrame
    """The `kind` and `name` of each."""
    land: np.ndarray
    """Places × units: whether the unit's own land is in the place."""

    @classmethod
    def of(cls, units: pd.DataFrame, tree: Tree, groups: Mapping[str, Sequence[str]]) -> "ReleasePlaces":
        """`units` has `unit_id`, `level` and `region`. Raises `InputError` with every fault of the groups."""
        findings = Findings()
        land = {(TOTAL, TOTAL): np.ones(len(units), bool)}
        land |= {("region", name): (units["region"] == name).to_numpy() for name in units["region"].unique()}
        for name, unit_ids in groups.items():
            land["group", name] = tree.within(_named(units, unit_ids, f"`groups.{name}`", findings))
        findings.stop_on_problems()
        return cls(pd.DataFrame(list(land), columns=["kind", "name"]), np.array(list(land.values())))


def tree_of(boundaries: pd.DataFrame) -> Tree:
    """The hierarchy of a release's units."""
    units = pd.MultiIndex.from_frame(boundaries[["level", "unit_id"]])
    return Tree(units.get_indexer(pd.MultiIndex.from_frame(boundaries[["parent_level", "parent_id"]])))


def _named(units: pd.DataFrame, names: Sequence[str], setting: str, findings: Findings) -> np.ndarray:
    """Whether each unit is named, by its id or as `LEVEL:ID`."""
    qualified = units["level"].astype(str) + ":" + units["unit_id"]
    ids = units["unit_id"].to_numpy()
    named = np.zeros(len(units), bool)
    for name in names:
        has_id = ids == name
        rows = np.flatnonzero(has_id if has_id.any() else qualified == name)
        if len(rows) > 1:
            remedy = f"Name one as LEVEL:ID: {some(qualified.iloc[rows])}"
            findings.problem(setting, f"names {name}, which is an id at several levels", remedy)
        elif not len(rows):
            near = get_close_matches(name, list(map(str, dict.fromkeys(ids))))
            remedy = "Use an id of the boundary files" + (f", such as {some(near)}" if near else "")
            findings.problem(setting, f"names {name}, which is no unit's id", remedy)
        named[rows] = True
    return named
