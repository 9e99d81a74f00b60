"""The driver spares judgements that the solver's own gap shows to be early."""

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", [gb.LeastSquares, gb.Logistic])
def test_a_run_ends_where_it_would_if_every_iterate_were_judged(loss, intercept, storage):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((40, 900)), rng.choice([-1.0, 1.0], 40)
    loss = loss(storage(A), b, intercept=intercept)
    weight = 0.05 * np.abs(loss.gradient(np.zeros(900))).max()
    problem = gb.Problem(loss, gb.Linear(weight))

    spared = gb.solve(problem, "working-set")
    assert spared.status == "converged"
    assert spared.objective == pytest.approx(problem.objective(spared.x), rel=1e-13)
    assert list(spared.trace["n_iter"]) == [0, spared.n_iter] != [0, 1]
    for request in {"judge_at": range(100)}, {"callback": lambda iterate: None}:
        watched = gb.solve(problem, "working-set", **request)
        assert list(watched.trace["n_iter"]) == list(range(spared.n_iter + 1))
        assert watched.certificate == spared.certificate
