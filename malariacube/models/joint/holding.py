"""How the heads' totals hold the level of their land while the rest is fitted.

Surveys and counts of the basis `pattern` do not fix a level, as each has a free offset. Left free, the level would
sink to where the link is steepest, since the same effects explain more there. So a head has a level of its own for each
year with such observations, and a constraint keeps the head's cases at its total.

An observation may see only one leaf, or the leaves could not be eliminated one by one. So the constraints leave out the
leaves' effects, which instead feel the force that the constraints had in the round before.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from malariacube.inference.model import Tangent
from malariacube.models.joint.levels import REACHABLE, settle
from malariacube.models.joint.terms import JointTerms, one_hot, positions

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
        misses, jacobian = np.empty(0), sparse.csr_array((0, len(latent)))
        most = REACHABLE * land.link.ceiling * land.unit_people[rows] * np.exp(terms.to_factor @ latent)
        cases = np.minimum(
            evidence.cases[rows], np.where(evidence.pattern[rows] & ~evidence.level_from_head[rows], np.inf, most)
        )
        if evidence.level_from_head.any():
            predictor = land.predictor(coefficients, field, levels + effects)
            shifts = settle(evidence, land, predictor, evidence.cases, left_alone=evidence.repeats_finer)
            offsets = (levels + shifts) * evidence.level_from_head
            if len(forces):
                misses, jacobian = _constraints(terms, latent, predictor, cases)
        of_leaves = np.zeros(len(latent), bool)
        of_leaves[terms.spans.get("leaves", slice(0))] = True
        tilt = forces @ jacobian * of_leaves
        jacobian.data[of_leaves[jacobian.indices]] = 0
        jacobian.eliminate_zeros()
        return cls(offsets, cases, Tangent(latent, misses, jacobian), forces, tilt)


def _constraints(
    terms: JointTerms, latent: np.ndarray, predictor: np.ndarray, cases: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Each holder's value and gradient.

    Where leaves are counted, their factor is held at the ratio of their counts to their mapped cases, and the counts
    then fix the level. The silent land has no say, or the fit would gain by filling it with the whole total.
    Elsewhere the terms must leave the head's cases as they are.
    """
    evidence = terms.evidence
    land = terms.land
    heads, steps = terms.holders
    holder_of_row = positions(
        evidence.holder[evidence.rows] * terms.steps + evidence.rows[0], heads * terms.steps + steps
    )
    implied = cases * np.exp(-(terms.to_factor @ latent))
    misses = np.zeros(len(heads))
    shares = np.zeros(len(cases))
    slopes = {}
    for holder, (head, step) in enumerate(zip(heads, steps, strict=True)):
        inside = slice(land.starts[head], land.ends[head])
        eta = np.maximum(predictor[step, inside], -30).astype(float)
        people = land.people[step, inside] + 1e-9
        mapped = people * land.link.incidence(land.link.intensity(eta))
        rows = np.flatnonzero(holder_of_row == holder)
        if cases[rows].sum() >= _FEWEST_CASES:
            is_counted = np.isin(evidence.leaf_of, evidence.leaf_of[evidence.rows[1][rows]])[land.pieces.owner[inside]]
            shares[rows] = implied[rows] / implied[rows].sum()
            misses[holder] = np.log(implied[rows].sum() / (mapped @ is_counted))
        else:
            nudged = people * land.link.incidence(land.link.intensity(eta + _NUDGE))
            slopes[holder] = (nudged - mapped) / (_NUDGE * mapped.sum())
    jacobian = -one_hot(holder_of_row, len(heads)).T.tocsr() @ sparse.diags_array(shares) @ terms.to_factor
    return misses, jacobian + _through_the_land(terms, slopes) if slopes else jacobian


def _through_the_land(terms: JointTerms, slopes: Mapping[int, np.ndarray]) -> sparse.csr_array:
    """Holders × latent values, from the derivatives of some holders' values by η on each of their pieces."""
    land = terms.land
    heads, steps = terms.holders
    by_level = np.zeros(len(heads))
    by_coefficient = np.zeros((len(heads), len(land.features)))
    of_nodes, of_units = [], []
    for holder, by_piece in slopes.items():
        inside = slice(land.starts[heads[holder]], land.ends[heads[holder]])
        by_level[holder] = by_piece.sum()
        by_coefficient[holder] = by_piece @ land.design(steps[holder], np.arange(inside.start, inside.stop))
        by_corner = by_piece[:, None] * land.pieces.weights[inside]
        of_nodes.append(_sums(holder, land.pieces.nodes[inside].ravel(), by_corner.ravel()))
        of_units.append(_sums(holder, land.pieces.owner[inside], by_piece))

    def weighted(holder: np.ndarray, values: np.ndarray, rows: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((values, (holder, np.arange(len(holder)))), (len(heads), len(holder))) @ rows

    node_holder, node, by_node = map(np.concatenate, zip(*of_nodes, strict=True))
    unit_holder, unit, by_unit = map(np.concatenate, zip(*of_units, strict=True))
    return (
        sparse.diags_array(by_level).tocsr() @ terms.placed("holders", np.arange(len(heads)))
        + sparse.csr_array(by_coefficient) @ terms.to_coefficients
        + weighted(unit_holder, by_unit, terms.to_unit(steps[unit_holder], unit))
        + weighted(node_holder, by_node, terms.to_field[steps[node_holder] * land.nodes + node])
    )


def _sums(holder: int, keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The holder, the key and the sum, for each key whose values do not sum to 0."""
    sums = np.bincount(keys, values)
    present = np.flatnonzero(sums)
    return np.full(len(present), holder), present, sums[present]
