"""The level that the heads' counts give to the land that they hold, in their own years and in those between."""

import numpy as np

from malariacube.models.conversion import MOST_PLAUSIBLE_INCIDENCE
from malariacube.models.joint.evidence import JointEvidence
from malariacube.models.joint.land import JointLand

REACHABLE = 0.95
"""The share of the ceiling that a count is held to. Raking adds what lies above."""


def settle(
    evidence: JointEvidence,
    land: JointLand,
    predictor: np.ndarray,
    cases: np.ndarray,
    left_alone: np.ndarray | bool = False,
) -> np.ndarray:
    """Steps × units of shifts that bring the predictor to the heads' `cases`. They are added to it too.

    A head's shift is zero where finer totals pin its level or it is `left_alone`, linear between the years in which it
    is known, and flat outside them. Added to a draw of the country's random walk, that conditions the walk on the
    totals.
    """
    steps = np.arange(len(evidence.years))
    shifts = np.zeros(evidence.cases.shape)
    settled = evidence.settled & np.logical_not(left_alone)
    for generation in reversed(evidence.by_depth):
        heads = generation[settled[:, generation].any(axis=0)]
        if not len(heads):
            continue
        step, column = np.nonzero(settled[:, heads])
        unit = heads[column]
        targets = cases[step, unit] * _footing(evidence, land, predictor, cases, step, unit)
        targets = np.minimum(np.maximum(targets, 0.5), REACHABLE * land.link.ceiling * land.unit_people[step, unit])
        paths = np.zeros((len(steps), len(heads)))
        paths[step, column] = land.shifts(predictor, step, unit, targets)
        known = (evidence.settled | evidence.pinned)[:, heads]
        for head in np.flatnonzero(~known.all(axis=0)):
            paths[:, head] = np.interp(steps, steps[known[:, head]], paths[known[:, head], head])
        added = paths @ evidence.tree.holds[heads]
        land.add_to(predictor, added)
        shifts += added
    return shifts


def _footing(
    evidence: JointEvidence,
    land: JointLand,
    predictor: np.ndarray,
    cases: np.ndarray,
    step: np.ndarray,
    unit: np.ndarray,
) -> np.ndarray:
    """For some counts, the factor that scales their pattern to the predictor's cases in the same units, or else 1."""
    if not evidence.pattern[step, unit].any():
        return np.ones(len(unit))
    pattern = evidence.pattern
    group = evidence.pattern_group[pattern]
    expected = evidence.tree.total(land.own_cases(predictor).T).T
    factors = np.bincount(group, expected[pattern]) / np.maximum(np.bincount(group, cases[pattern]), 0.5)
    return np.where(pattern[step, unit], factors[evidence.pattern_group[step, unit]], 1)


def rises(evidence: JointEvidence) -> np.ndarray:
    """Steps × units: how far the log total over a unit lies above those of the years that have its finer counts.

    It is 0 in those years, and where the total fell. The finest head with such years speaks for its land.
    """
    steps = np.arange(len(evidence.years))
    log_cases = np.log(evidence.cases + 0.5)
    divided, undivided = (evidence.counted & ~evidence.pattern & (evidence.pinned == finer) for finer in (True, False))
    rise = np.full(log_cases.shape, np.nan)
    for head in np.flatnonzero(divided.any(axis=0) & undivided.any(axis=0)):
        usual = np.interp(steps, steps[divided[:, head]], log_cases[divided[:, head], head])
        rise[:, head] = log_cases[:, head] - usual
    for units in evidence.by_depth[1:]:
        rise[:, units] = np.where(np.isnan(rise[:, units]), rise[:, evidence.tree.parent[units]], rise[:, units])
    return np.fmax(rise, 0)


def borrowed_levels(evidence: JointEvidence, offsets: np.ndarray) -> np.ndarray:
    """Steps × units of shifts that give the other countries' mean level to any that has no evidence of its own."""
    if evidence.has_level.all() or not evidence.has_level.any():
        return np.zeros(offsets.shape)
    roots = np.flatnonzero((evidence.tree.parent < 0) & evidence.has_level[evidence.country])
    return np.outer(offsets[:, roots].mean(axis=1), ~evidence.has_level[evidence.country])


def to_plausible(evidence: JointEvidence, land: JointLand, predictor: np.ndarray) -> np.ndarray:
    """Steps × units of shifts that hold a country with no evidence of its level to a rate that a place can have.

    They are added to the predictor too.
    """
    roots = np.flatnonzero((evidence.tree.parent < 0) & ~evidence.has_level[evidence.country])
    shifts = np.zeros((len(predictor), len(roots)))
    if len(roots) and not land.link.bounded:
        most = MOST_PLAUSIBLE_INCIDENCE * land.unit_people[:, roots]
        step, column = np.nonzero(evidence.tree.total(land.own_cases(predictor).T).T[:, roots] > most)
        shifts[step, column] = land.shifts(predictor, step, roots[column], most[step, column])
    added = shifts @ evidence.tree.holds[roots]
    if added.any():
        land.add_to(predictor, added)
    return added
