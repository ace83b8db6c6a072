"""How the heads' totals hold the level of their land while the rest is fitted.

Surveys and counts of the basis `pattern` do not fix a level, as each has a free offset. Left free, the level would
sink to where the link is steepest, since the same effects explain more there. So a head has a level of its own for each
year with such observations, and a constraint keeps the head's cases at its total.

An observation may see only one leaf, or the leaves could not be eliminated one by one. So the constraints leave out the
leaves' effects, which instead feel the force that the constraints had in the round before.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from malariacube.inference.model import Tangent
from malariacube.models.joint.levels import REACHABLE, settle
from malariacube.models.joint.terms import JointTerms

CONSTRAINT_SD = 0.02
"""Of a head's log cases."""
_NUDGE = 0.01
_FEWEST_CASES = 10  # for counts to fix a level


@dataclass(frozen=True)
class Holding:
    """It is made near some latent values, and is good to first order around them."""

    offsets: np.ndarray
    """Steps × units of what is added to η to meet the heads' counts, and 0 on other land."""
    reachable_cases: np.ndarray
    """The counts of the likelihood. One that no map can reach would send its unit's effect to infinity."""
    constraints: Tangent
    """A log ratio for each holder, which is observed to be 0."""
    forces: np.ndarray
    """Each constraint's score in the round before."""
    tilt: np.ndarray
    """What those forces do to the leaves' effects."""

    @classmethod
    def near(
        cls, terms: JointTerms, latent: np.ndarray, parameters: tuple[np.ndarray, ...], forces: np.ndarray
    ) -> "Holding":
        """`parameters` are those that `JointModel.split` makes of the latent values."""
        evidence = terms.evidence
        land = terms.land
        coefficients, field, levels, effects = parameters
        rows = evidence.rows
        offsets = np.zeros(levels.shape)
        constraints = []
        most = REACHABLE * land.link.ceiling * land.unit_people[rows] * np.exp(terms.to_factor @ latent)
        cases = np.minimum(
            evidence.cases[rows], np.where(evidence.pattern[rows] & ~evidence.level_from_head[rows], np.inf, most)
        )
        if evidence.level_from_head.any():
            predictor = land.predictor(coefficients, field, levels + effects)
            shifts = settle(evidence, land, predictor, evidence.cases, left_alone=evidence.repeats_finer)
            offsets = (levels + shifts) * evidence.level_from_head
            constraints = [_constraint(terms, holder, latent, predictor, cases) for holder in range(len(forces))]
        jacobian = sparse.vstack([sparse.csr_array((0, len(latent))), *(row for _, row in constraints)], format="csr")
        of_leaves = np.zeros(len(latent), bool)
        of_leaves[terms.spans.get("leaves", slice(0))] = True
        tilt = forces @ jacobian * of_leaves
        jacobian.data[of_leaves[jacobian.indices]] = 0
        jacobian.eliminate_zeros()
        return cls(offsets, cases, Tangent(latent, np.array([miss for miss, _ in constraints]), jacobian), forces, tilt)


def _constraint(
    terms: JointTerms, holder: int, latent: np.ndarray, predictor: np.ndarray, cases: np.ndarray
) -> tuple[float, sparse.csr_array]:
    """Its value and gradient.

    Where leaves are counted, their factor is held at the ratio of their counts to their mapped cases, and the counts
    then fix the level. The silent land has no say, or the fit would gain by filling it with the whole total.
    Elsewhere the terms must leave the head's cases as they are.
    """
    evidence = terms.evidence
    land = terms.land
    link = terms.land.link
    head, step = (column[holder] for column in terms.holders)
    inside = slice(land.starts[head], land.ends[head])
    eta = np.maximum(predictor[step, inside], -30).astype(float)
    people = land.people[step, inside] + 1e-9
    mapped = people * link.incidence(link.intensity(eta))

    rows = np.flatnonzero((evidence.rows[0] == step) & (evidence.holder[evidence.rows] == head))
    if cases[rows].sum() >= _FEWEST_CASES:
        to_factor = terms.to_factor[rows]
        implied = cases[rows] * np.exp(-(to_factor @ latent))
        is_counted = np.isin(evidence.leaf_of[land.pieces.owner[inside]], evidence.leaf_of[evidence.rows[1][rows]])
        gradient = -sparse.csr_array(implied[None] / implied.sum()) @ to_factor
        return float(np.log(implied.sum() / (mapped @ is_counted))), gradient

    slopes = (people * link.incidence(link.intensity(eta + _NUDGE)) - mapped) / (_NUDGE * mapped.sum())
    at_nodes = sparse.csr_array(slopes[None]) @ land.from_nodes[inside]
    by_unit = np.bincount(land.pieces.owner[inside], slopes)
    return 0.0, (
        slopes.sum() * terms.placed("holders", np.array([holder]))
        + sparse.csr_array(slopes[None] @ land.design(step, np.arange(inside.start, inside.stop)))
        @ terms.to_coefficients
        + sparse.csr_array(by_unit[None]) @ terms.to_unit(np.full(len(by_unit), step), np.arange(len(by_unit)))
        + at_nodes @ terms.to_field[step * land.nodes : (step + 1) * land.nodes]
    )
