import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.numerics import batched
from gaugebench.numerics.points import nonzeros

rng = np.random.default_rng(0)
A = rng.standard_normal((14, 23)) * (rng.random((14, 23)) < 0.5)


@pytest.mark.parametrize("count", [1, 11, 20])
@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "weights": range(14), "ridge": 2}])
@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sparse.csr_array, aslinearoperator])
def test_many_products_equal_single_ones_and_are_counted(store, keywords, count, monkeypatch):
    if count == 11:
        monkeypatch.setattr(batched, "_LEAST_BLOCK", 1)
    operator = gb.LeastSquares(store(A), np.ones(14), **keywords).operator
    X = rng.standard_normal((count, 23)) * (rng.random((count, 23)) < 0.3)
    U = rng.standard_normal((count, operator.n_rows))
    before = operator.tally.entries[0]
    adjoints = list(batched.adjoint_each(operator, U))
    assert operator.tally.entries[0] - before == count * operator.tally.per_product
    assert_allclose(adjoints, [operator.adjoint(u) for u in U], atol=1e-12)
    images = list(batched.apply_each(operator, [nonzeros(x) for x in X]))
    assert_allclose(images, [operator.apply(x) for x in X], atol=1e-12)
