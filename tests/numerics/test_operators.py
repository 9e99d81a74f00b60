import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.numerics import derived_operators, operators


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


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_the_routes_for_large_matrices_give_the_same_products(storage, monkeypatch):
    for module in operators, derived_operators:
        monkeypatch.setattr(module, "FEW_ENTRIES", 0)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((9, 64)) * (rng.random((9, 64)) < 0.5)
    A[:, 3], A[:, 7] = 0, 1e9 + np.arange(9)
    centred = A - A.mean(axis=0)
    operator = gb.LeastSquares(storage(A), np.ones(9), intercept=True).operator
    assert operator.tally.entries[0] == 0
    assert operator.squared_column_norms == pytest.approx((centred**2).sum(axis=0))
    for support in [3], [0, 7, 63], range(20):
        x = np.zeros(64)
        x[support] = rng.standard_normal(len(support))
        assert operator.apply_sparse(x) == pytest.approx(centred @ x)


@pytest.mark.parametrize("rows", [[0, 2, 1, 2], [2, 0, 1, 2], [0, 2, 2, 2], [1, 1, 0, 2]])
def test_entries_out_of_order_or_stored_twice_are_put_right(rows):
    given = sparse.csc_array(([1.0, 2, 4, 8], rows, [0, 0, 2, 2, 4, 4]), shape=(3, 5))
    operator = gb.LeastSquares(given, np.ones(3)).operator
    assert operator.stored.nnz == np.count_nonzero(given.toarray())
    assert all(np.diff(operator.stored.indices[: operator.stored.indptr[2]]) > 0)
    assert operator.squared_column_norms == pytest.approx((given.toarray() ** 2).sum(axis=0))
    assert list(given.indices) == rows
