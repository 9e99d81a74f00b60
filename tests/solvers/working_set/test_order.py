import numpy as np
from scipy import sparse

import gaugebench as gb
from gaugebench.solvers.working_set import model


def test_descent_is_shuffled_where_that_saves_products_and_only_there(monkeypatch):
    rng = np.random.default_rng(0)
    positive = sparse.random_array((1500, 500), density=0.03, rng=rng, format="csc")
    signed = positive.copy()
    signed.data *= rng.choice([-1, 1], signed.nnz)
    b = rng.standard_normal(1500)

    def products(A):
        result = gb.solve(gb.Problem(gb.LeastSquares(A, b), gb.Linear(0.1)))
        assert result.status == "converged"
        return result.products

    monkeypatch.setattr(model, "newton_cost", lambda *_: 1e12)  # descent alone
    chosen = products(positive), products(signed)
    monkeypatch.setattr(model, "_COHERENT", np.inf)
    assert chosen[0] < 0.7 * products(positive)
    assert chosen[1] == products(signed)
