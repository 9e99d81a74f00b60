"""Each way in which an adapter states a model, against a second statement in cvxpy."""

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from tests.models import Model, optimum

CASES = [
    ("sklearn", Model("squares", "all", "nonnegative")),
    ("sklearn", Model("squares", "weights", "weighted")),
    ("sklearn", Model("tasks", "all", "groups")),
    ("sklearn", Model("logistic", "all")),
    ("sklearn", Model("logistic", "weights")),
    ("celer", Model("squares", "intercept", "nonnegative")),
    ("celer", Model("squares", "ridge")),
    ("spgl1", Model("squares", "intercept", "weighted", "ball")),
    ("spgl1", Model("squares", "weights", "l1", "gauge")),
    ("cvxpy", Model("squares", "all", "weighted", "gauge")),
    ("cvxpy", Model("tasks", "all", "groups", "ball")),
    ("cvxpy", Model("logistic", "all", "free", "power")),
    ("cvxpy", Model("huber", "all", "groups")),
    ("cvxpy", Model("poisson", "all", "nonnegative")),
]
CASES = [(*case, storage) for case in CASES for storage in (np.array, sparse.csr_array)]
CASES += [
    ("celer", Model("tasks", "intercept", "groups"), np.array),
    ("skglm", Model("huber", "intercept", "nonnegative"), np.array),  # each case compiles anew
]


@pytest.mark.parametrize(("peer", "model", "storage"), CASES, ids=str)
def test_a_peer_solves_the_model_that_it_accepts(peer, model, storage):
    pytest.importorskip(peer)
    result = gb.solve(model.problem(storage), peer, tol=1e-5, coarse_until=1e-5)
    assert result.status == "converged"
    assert result.objective == pytest.approx(optimum(model), rel=2e-5)


@pytest.mark.parametrize(
    ("peer", "model", "reason"),
    [
        ("sklearn", Model("huber"), "needs loss"),
        ("sklearn", Model("logistic", atoms="nonnegative"), "no nonnegative"),
        ("sklearn", Model("squares", atoms="weighted"), "equal l1 weights"),
        ("celer", Model("logistic", "intercept"), "no intercept"),
        ("celer", Model("squares"), "only on a dense A"),
        ("celer", Model("tasks", "none", "groups"), "only with a dense A"),
        ("skglm", Model("poisson"), "weights only with LeastSquares"),
        ("skglm", Model("squares"), "only on a dense A"),
        ("skglm", Model("tasks", "ridge", "groups"), "no ridge"),
        ("spgl1", Model("squares", form="ball"), "no ridge"),
        ("spgl1", Model("squares", "none", "nonnegative", "ball"), "no nonnegative"),
        ("cvxpy", Model("tasks"), "a Euclidean group for each row"),
        ("cvxpy", Model("own"), "needs loss"),
    ],
    ids=str,
)
def test_a_peer_refuses_what_it_cannot_state(peer, model, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(model.problem(sparse.csr_array), peer)
