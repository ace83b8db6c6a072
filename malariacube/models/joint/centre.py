"""The latent values on which the maps are centred: the posterior mean, given the heads' totals too."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

from malariacube.inference.laplace import posterior_mean
from malariacube.inference.solver import AnyFactor, Mode
from malariacube.models.joint.fitted import FittedJoint
from malariacube.models.joint.model import JointModel
from malariacube.models.joint.observations import CaseRows

_TOTAL_SD = 0.05  # of a log total; what this leaves is met by shifting the head's whole land
_ROUNDS = 2


def centre(fitted: FittedJoint, mode: Mode) -> np.ndarray:
    mean = posterior_mean(mode.point, mode.factor, mode.factor.inverse())
    return _given_totals(fitted.model, mode.factor, mean, (fitted.bridge_root**2).sum(axis=1))


def beyond_the_evidence(fitted: FittedJoint) -> np.ndarray:
    """Steps × nodes that hold the field steady before a place's first observation and after its last.

    The drift is linear between knots, so it would otherwise carry the last year's change on to the next knot.
    """
    terms = fitted.model.terms
    land = fitted.model.land
    latent = fitted.central.latent
    step, unit = terms.observed
    if "drift" not in terms.spans or not len(step):
        return np.zeros((terms.steps, land.nodes))
    seen = np.zeros((len(land.tree), terms.steps), bool)
    seen[unit, step] = True
    seen = land.from_nodes.T @ land.tree.within(seen)[land.pieces.owner].astype(float) > 0
    known = np.flatnonzero(seen.any(axis=1))
    places = terms.mesh.nodes
    seen = seen[known[KDTree(places[known]).query(places)[1]]]
    steps = np.arange(terms.steps)[:, None]
    nearest = np.clip(steps, seen.argmax(axis=1), terms.steps - 1 - seen[:, ::-1].argmax(axis=1))
    field = (terms.to_field @ latent).reshape(terms.steps, -1)
    return np.take_along_axis(field, nearest, axis=0) - field


def _given_totals(model: JointModel, factor: AnyFactor, start: np.ndarray, level_variance: np.ndarray) -> np.ndarray:
    """Condition on the totals of years in which a head reports and its leaves, which do in other years, are silent.

    A total moves with the places that have most of its cases, so they take more of its change than the rest.
    `level_variance` is that of each step's level, as far as the latent values leave it out.
    """
    evidence = model.evidence
    land = model.land
    tree = model.evidence.tree
    step, head = np.nonzero(evidence.settled & ~evidence.pattern & evidence.pinned.any(axis=0))
    if not len(head):
        return start
    inside = tree.holds[head].tocoo()
    peopled = land.own_people[step[inside.row], inside.col] > 0
    total = inside.row[peopled]
    unit = inside.col[peopled]
    rows = CaseRows(model.terms, step[total], unit, land.starts[unit + 1], unless_from_head=False)
    sums = sparse.csr_array((np.ones(len(total)), (total, np.arange(len(total)))), (len(head), len(total)))
    targets = np.log(evidence.cases[step, head] + 0.5)
    latent = start
    for _ in range(_ROUNDS):
        cases, jacobian = rows(latent, 0.0)
        jacobian = sparse.diags_array(1 / (sums @ cases + 0.5)) @ sums @ jacobian
        misses = np.clip(targets - np.log(sums @ cases + 0.5), -1, 1) + jacobian @ (latent - start)
        errors = _TOTAL_SD**2 + 1 / (evidence.cases[step, head] + 0.5) + level_variance[step] * model.terms.steepness**2
        latent = start + _answer(factor, jacobian, errors, misses)
    return latent


def _answer(factor: AnyFactor, jacobian: sparse.csr_array, errors: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """H⁻¹Aᵀ (A H⁻¹ Aᵀ + errors)⁻¹ misses, by conjugate gradients."""

    def covariance(weights: np.ndarray) -> np.ndarray:
        return jacobian @ factor.solve(weights @ jacobian) + errors * weights

    weights = cg(LinearOperator((len(misses),) * 2, covariance, dtype=float), misses, rtol=0.03, maxiter=40)[0]
    return factor.solve(weights @ jacobian)
