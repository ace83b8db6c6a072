import numpy as np
import pytest
from scipy import sparse

from malariacube.inference.envelope import Envelope, EnvelopeFactor


def problem(seed, border):
    """A shuffled 10 × 70 lattice and some values that all rows see. Each pair of rows sees a few near nodes."""
    rng, nodes = np.random.default_rng(seed), 700
    lines = (sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side)) for side in (10, 70))
    precision = sparse.block_diag([sparse.kronsum(*lines), sparse.eye_array(border)], "csr")
    jacobian, group = np.zeros((120, nodes + border)), np.arange(120) // 2
    jacobian[:, nodes:] = rng.normal(size=(120, border))
    for row, corner in zip(jacobian, rng.integers(0, nodes - 61, 60)[group], strict=True):
        row[corner + rng.choice([0, 1, 2, 10, 11, 20, 61], 3)] = rng.normal(size=3)
    shuffled = rng.permutation(nodes + border)
    return precision[shuffled][:, shuffled], sparse.csr_array(jacobian[:, shuffled]), group


@pytest.mark.parametrize(("seed", "border"), [(0, 7), (1, 60), (2, 0)])
def test_the_envelopes_factor_gives_the_dense_answers(seed, border):
    precision, jacobian, group = problem(seed, border)
    tied = sparse.csr_array((np.ones(120), (group, np.arange(120)))) @ jacobian
    hessian = (precision + jacobian.T @ jacobian + tied.T @ tied).toarray()
    factor = EnvelopeFactor.of(np.tril(hessian), Envelope.of(precision, jacobian, group))
    covariance, identity = np.linalg.inv(hessian), np.eye(len(hessian))

    assert factor.half_log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1] / 2)
    np.testing.assert_allclose([factor.solve(column) for column in identity], covariance, atol=1e-10)
    root = np.array([factor.draw(normals) for normals in identity])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-10)
    inverse = factor.inverse().lower
    known = np.isfinite(inverse)
    assert known[np.tril(hessian) != 0].all()
    assert known.sum() < 0.8 * np.tri(len(hessian)).sum()
    np.testing.assert_allclose(inverse[known], covariance[known], atol=1e-10)
