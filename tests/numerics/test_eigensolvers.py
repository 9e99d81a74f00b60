"""Leading singular values, against LAPACK."""

import numpy as np
import pytest
from scipy import sparse

from gaugebench.numerics.eigensolvers import leading_singular


def test_a_tall_sparse_gradient_with_empty_rows():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((400, 120))
    z *= (rng.random((400, 120)) < 0.5) * (rng.random((400, 1)) < 0.8)
    found = leading_singular(sparse.csr_array(z), 3).weights
    np.testing.assert_allclose(found, np.linalg.svd(z, compute_uv=False)[:3], rtol=1e-13)


@pytest.mark.parametrize("shape", [(4, 3), (3, 4)])
def test_a_matrix_that_is_not_finite_gives_nan_and_no_error(shape):
    found = leading_singular(np.full(shape, np.nan), 2)
    assert found.shape == shape
    np.testing.assert_array_equal(found.weights, [np.nan, np.nan])
