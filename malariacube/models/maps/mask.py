"""The zero mask (Weiss et al. 2019, 1.2.4): land where reports say that malaria has gone."""

import numpy as np
import pandas as pd

from malariacube.geo.tree import Tree


def is_pattern(rows: pd.DataFrame) -> np.ndarray:
    """Which rows of a case table give only the pattern inside their parent."""
    return rows["basis"].eq("pattern").to_numpy(bool) if "basis" in rows else np.zeros(len(rows), bool)


def mask_evidence(rows: pd.DataFrame) -> np.ndarray:
    """Each row's count as it was reported. A pattern's cases show that malaria is there, but its zeros show nothing."""
    cases = rows["reported" if "reported" in rows else "cases"].to_numpy(float)
    return np.where(is_pattern(rows) & (cases == 0), np.nan, cases)


def zero_mask(
    cases: np.ndarray, at_risk: np.ndarray, tree: Tree, zeros_needed: int, isolated: bool = False
) -> np.ndarray:
    """Which of units × years are masked. `cases` is NaN where nothing was reported.

    A run of zeros with no later case is masked from its first zero to the last year, if it has
    `zeros_needed` zeros. A zero does not count where nobody is at risk or a finer unit has cases.
    """
    positive = tree.total((cases > 0).astype(float)) > 0
    zero = (cases == 0) & ~positive & (at_risk > 0)
    case_to_come = np.logical_or.accumulate(positive[:, ::-1], axis=1)[:, ::-1]
    final = zero & ~case_to_come
    long_enough = (final.sum(axis=1, keepdims=True) >= zeros_needed) & (zeros_needed > 0)
    masked = np.logical_or.accumulate(final, axis=1) & long_enough
    return tree.within(masked | (zero & isolated))
