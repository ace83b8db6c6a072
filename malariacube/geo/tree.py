"""The hierarchy of units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Tree:
    """Units in depth-first order, so that each is followed by all that it holds.

    `parent` is -1 at the top. A unit's *own land* is what no finer unit covers: all of a finest
    unit, and the remainder of a parent.
    """

    parent: np.ndarray

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def holds(self) -> sparse.csr_array:
        """1 where the row's unit is, or holds, the column's."""
        below = above = np.arange(len(self))
        rows, columns = [above], [below]
        while (has_parent := self.parent[above] >= 0).any():
            above = self.parent[above[has_parent]]
            below = below[has_parent]
            rows.append(above)
            columns.append(below)
        index = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(index[0])), index), shape=(len(self), len(self)))

    @cached_property
    def is_finest(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self)), self.parent)

    def total(self, on_own_land: np.ndarray) -> np.ndarray:
        """Sums over whole units, from values on each unit's own land (the first axis)."""
        return self.holds @ on_own_land

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each unit is chosen or lies in a chosen one."""
        return self.holds.T @ chosen.astype(float) > 0

    def any_below(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each unit holds a chosen one, itself aside."""
        return self.total(chosen.astype(float)) - chosen > 0

    def coarsest(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen units that lie in no other chosen one."""
        return chosen & (self.holds.T @ chosen.astype(float) == 1)

    def finest(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen units that hold no other chosen one."""
        return chosen & ~self.any_below(chosen)

    def group(self, heads: np.ndarray) -> np.ndarray:
        """For each unit, the position in `heads` of the one that holds it, or -1. Heads must not nest."""
        return np.rint(self.holds[heads].T @ np.arange(1.0, len(heads) + 1)).astype(np.int32) - 1


def depth_first(parent: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The order that puts each unit before its children, with the roots in the order given."""
    children: list[list[int]] = [[] for _ in parent]
    for unit in np.flatnonzero(parent >= 0)[::-1]:
        children[parent[unit]].append(unit)
    order = []
    stack = list(roots[::-1])
    while stack:
        order.append(stack.pop())
        stack.extend(children[order[-1]])
    return np.array(order, dtype=int)
