import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("nonzeros", [0, 2, 64])
def test_a_product_with_few_columns_is_the_whole_product(nonzeros, factor, storage):
    rng = np.random.default_rng(0)
    A = factor * rng.standard_normal((5, 64))
    x = rng.permutation(np.r_[rng.standard_normal(nonzeros), np.zeros(64 - nonzeros)])
    for intercept, matrix in (False, A), (True, A - A.mean(axis=0)):
        operator = gb.LeastSquares(storage(A), np.ones(5), intercept=intercept).operator
        assert operator.apply_sparse(x) == pytest.approx(matrix @ x)
