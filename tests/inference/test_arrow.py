import numpy as np
import pytest
from scipy import linalg, sparse

from malariacube.inference.arrow import ArrowFactor
from malariacube.inference.blocks import inverse_roots
from malariacube.inference.products import RepeatedProduct

SHARED, SERIES = 9, 37


def problem(side):
    """Some values are seen twice and the last series never. Some rows see no series, no shared value, or nothing."""
    rng = np.random.default_rng(side)
    precision = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(SHARED, SHARED)).tocsr()
    roots = rng.normal(size=(SERIES, side, side))
    jacobian = np.zeros((200, SHARED + SERIES * side))
    jacobian[:, :SHARED] = rng.normal(size=(200, SHARED)) * (rng.random((200, SHARED)) < 0.2)
    jacobian[np.arange(20, 200), SHARED + rng.integers(0, (SERIES - 1) * side, 180)] = rng.normal(size=180)
    jacobian[0] = 0
    return precision, roots @ roots.swapaxes(1, 2) + np.eye(side), jacobian, rng.random(200)


@pytest.mark.parametrize("side", [1, 5])
def test_the_arrows_factor_gives_the_dense_answers(side):
    precision, blocks, jacobian, weights = problem(side)
    hessian = linalg.block_diag(precision.toarray(), *blocks) + jacobian.T * weights @ jacobian
    covariance, identity = np.linalg.inv(hessian), np.eye(len(hessian))
    rows = sparse.csr_array(jacobian)
    factor = ArrowFactor.of(precision, blocks, rows, weights)

    assert factor.half_log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1] / 2)
    np.testing.assert_allclose([factor.solve(column) for column in identity], covariance, atol=1e-12)
    np.testing.assert_allclose(factor.form(identity), covariance, atol=1e-12)
    root = np.array([factor.draw(normals) for normals in identity])
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-12)
    inverse = factor.inverse()
    np.testing.assert_allclose(inverse.of_rows(rows), (jacobian @ covariance * jacobian).sum(axis=1), atol=1e-12)
    expected = [covariance[i : i + side, i : i + side] for i in range(SHARED, len(hessian), side)]
    np.testing.assert_allclose(inverse.blocks(SHARED, SERIES, side), expected, atol=1e-12)


def test_an_observation_of_two_values_of_the_series_is_refused():
    precision, blocks, jacobian, weights = problem(2)
    jacobian[5, -2:] = 1
    with pytest.raises(ValueError, match="more than one"):
        ArrowFactor.of(precision, blocks, sparse.csr_array(jacobian), weights)


@pytest.mark.parametrize("corner", [1.0, np.nan])
def test_a_block_that_is_not_positive_definite_is_refused(corner):
    with pytest.raises(linalg.LinAlgError):
        inverse_roots(np.array([np.eye(2), [[1, 2], [2, corner]]]))


def test_a_repeated_product_is_the_plain_one_at_new_values():
    rng = np.random.default_rng(0)
    lefts = [sparse.random_array((30, inner), density=0.2, rng=rng).tocsr() for inner in (4, 12)]
    rights = [sparse.random_array((inner, 20), density=0.3, rng=rng).tocsr() for inner in (4, 12)]
    product = RepeatedProduct(lefts, rights)
    for left in lefts:
        left.data = rng.normal(size=left.nnz)
    expected = lefts[0] @ rights[0] + lefts[1] @ rights[1]
    np.testing.assert_allclose(product([left.data for left in lefts]).toarray(), expected.toarray(), atol=1e-14)
