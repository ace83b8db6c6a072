"""People between census years, and their scaling to official totals."""

from collections.abc import Collection

import numpy as np

from malariacube.geo.tree import Tree

PLAUSIBLE = 2.0
"""A raster and an official total rarely differ by more than this factor."""


def bracket(known: Collection[int], year: int) -> tuple[int, int]:
    """The known years on each side. They are the same for a known year, and past either end."""
    before = max((census for census in known if census <= year), default=min(known))
    return before, min((census for census in known if census >= year), default=max(known))


def between(before: np.ndarray, after: np.ndarray, along: float, *, exponential: bool = False) -> np.ndarray:
    """People a share of the way from one raster to the next. No data in only one of them is nobody."""
    start, end = np.nan_to_num(before).astype(float), np.nan_to_num(after).astype(float)
    people = start + along * (end - start)
    if exponential:
        people = np.where((start > 0) & (end > 0), start ** (1 - along) * end**along, people)
    return np.where(np.isnan(before) & np.isnan(after), np.nan, people)


def scaling(tree: Tree, people: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A factor for the people on each unit's own land, so that whole units meet `totals` (NaN for none).

    Finer totals come first, and the rest of a parent takes what they leave. Where the rest cannot,
    all of the parent is scaled, so the coarser total always holds.
    """
    factor = np.ones(len(tree))
    settled = np.zeros(len(tree), bool)
    sizes = tree.total(np.ones(len(tree))).astype(int)
    for unit in np.flatnonzero(np.isfinite(totals))[::-1]:
        subtree = slice(unit, unit + sizes[unit])
        now = people[subtree] * factor[subtree]
        free = ~settled[subtree]
        rest = now[free].sum()
        left = totals[unit] - now[~free].sum()
        unlisted = now[free & tree.is_finest[subtree]].sum() > 0
        if rest > 0 and left > 0 and (unlisted or 1 / PLAUSIBLE <= left / rest <= PLAUSIBLE):
            factor[subtree][free] *= left / rest
        elif now.sum() > 0:
            factor[subtree] *= totals[unit] / now.sum()
        settled[subtree] = True
    return factor
