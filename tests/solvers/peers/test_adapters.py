import sys
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers import clock
from gaugebench.solvers.peers.base import Peer, tolerances
from tests.solvers.working_set.cases import ATOMS, PENALTIES, lasso, loss_of, regression

PEERS = ["sklearn", "skglm", "celer", "spgl1", "cvxpy"]


def agrees(problem, peer, tol=1e-6, **options):
    pytest.importorskip(peer)
    result = gb.solve(problem, peer, tol=tol, **options)
    assert result.status == "converged"
    assert result.objective == pytest.approx(gb.solve(problem).objective, rel=5 * tol, abs=0)
    return result


@pytest.mark.parametrize("peer", ["sklearn", "celer"])
@pytest.mark.parametrize("kind", ["squares", "logistic"])
@pytest.mark.parametrize(("store", "m"), [(np.array, 40), (np.array, 90), (sparse.coo_array, 40)])
def test_lasso_and_logistic_with_weights_at_any_scale(peer, kind, store, m):
    A, b = regression(m=m)
    A[:, 9] = 0
    plain = lasso(store(1e-8 * A), 1e8 * b, 0.1, kind)
    agrees(gb.Problem(plain.loss, plain.penalty, ATOMS["weighted"]), peer)


@pytest.mark.parametrize(
    ("kind", "gram"), [("squares", False), ("squares", True), ("logistic", False)]
)
def test_skglm(kind, gram):
    A, b = regression(m=90)
    A[:, 9] = 0
    agrees(lasso(1e8 * A, b, 0.1, kind), "skglm", gram=gram, x0=np.full(60, 1e-10))


@pytest.mark.parametrize("peer", ["spgl1", "cvxpy"])
def test_balls_and_the_least_gauge(peer):
    A, b = regression()
    loss = gb.LeastSquares(1e4 * A, 1e-4 * b, 3.0)
    in_ball = agrees(gb.Problem(loss, gb.Ball(1e-8), ATOMS["weighted"]), peer)
    least = gb.solve(gb.MinimumGauge(loss, in_ball.objective, ATOMS["weighted"]), peer, tol=1e-5)
    assert least.status == "converged"
    assert least.objective == pytest.approx(1e-8, rel=1e-4, abs=0)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize(("kind", "atoms"), [("squares", "groups"), ("logistic", "partly free")])
def test_cvxpy_takes_groups_and_free_coordinates(kind, atoms, penalty):
    agrees(gb.Problem(loss_of(kind, *regression()), penalty, ATOMS[atoms]), "cvxpy", tol=1e-4)


def test_only_the_confirmed_run_is_timed(monkeypatch):
    now, problem = [0.0], lasso(*regression())
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])

    @dataclass(frozen=True)
    class Slow(Peer):
        name, module = "slow", "numpy"

        def outside_scope(self, problem):
            return None

        def prepare(self, data):
            now[0] += 1000
            solution = gb.solve(lasso(data.matrix, data.targets)).x

            def run(tolerance):
                now[0] -= np.log10(tolerance)
                return solution * (tolerance < 2e-7), True

            return run

    result = gb.solve(problem, Slow())
    assert (result.status, result.n_iter) == ("converged", 13)
    assert result.time == pytest.approx(7)


@pytest.mark.parametrize("limit", [40, 55])
@pytest.mark.parametrize("form", ["ball", "least gauge"])
def test_spgl1_stalls_at_its_limit_even_after_its_history_has_grown(form, limit, monkeypatch):
    pytest.importorskip("spgl1")
    monkeypatch.setattr(sys.modules["spgl1.spgl1"], "_allocSize", 5)
    monkeypatch.setattr("gaugebench.solvers.peers.spgl1._MAX_PRODUCTS", limit)
    A, b = regression()
    loss = gb.LeastSquares(A * np.geomspace(1, 1e-4, A.shape[1]), b)
    problem = gb.Problem(loss, gb.Ball(1e3)) if form == "ball" else gb.MinimumGauge(loss, 0)
    result = gb.solve(problem, "spgl1")
    assert result.status == "stalled"
    assert loss.value(result.x) < loss.value(0 * result.x)


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("sklearn._MAX_EPOCHS", "squares"),
        ("sklearn._MAX_NEWTON_STEPS", "logistic"),
        ("celer._MAX_WORKING_SETS", "squares"),
        ("celer._MAX_WORKING_SETS", "logistic"),
    ],
)
def test_other_peers_stall_at_their_limits(limit, kind, monkeypatch):
    peer = limit.partition(".")[0]
    pytest.importorskip(peer)
    monkeypatch.setattr(f"gaugebench.solvers.peers.{limit}", 1)
    assert gb.solve(lasso(*regression(), 0.01, kind), peer).status == "stalled"


def test_tolerances_are_coarse_only_as_far_as_asked():
    assert np.log10(list(tolerances(1e-5))[:5]) == pytest.approx([-1, -3, -5, -5.5, -6])
    assert np.log10(list(tolerances(0.1))) == pytest.approx(np.arange(-1, -15.1, -0.5))


@pytest.mark.parametrize("peer", PEERS)
def test_a_missing_package_is_a_reason(peer, monkeypatch):
    monkeypatch.setitem(sys.modules, peer, None)
    penalty = gb.Ball(1) if peer == "spgl1" else gb.Linear(1)
    with pytest.raises(gb.UnsupportedProblem, match=rf"{peer}, which is not installed.*\[peers\]"):
        gb.solve(gb.Problem(gb.LeastSquares(*regression()), penalty), peer)


@pytest.mark.parametrize("peer", PEERS)
def test_what_no_peer_takes(peer):
    A, b = regression()
    for problem, reason in [
        (gb.Problem(gb.LeastSquares(aslinearoperator(A), b), gb.Linear(1)), "dense or sparse"),
        (gb.Problem(gb.LeastSquares(A, 1j * b), gb.Linear(1)), "real"),
        (gb.Problem(gb.LeastSquares(A, b), gb.Linear(1), sparsifier=gb.MCP()), "sparsifier"),
        (gb.Problem(gb.LeastSquares(A, b), gb.LogBarrier(1, 1)), "penalty"),
    ]:
        with pytest.raises(gb.UnsupportedProblem, match=reason):
            gb.solve(problem, peer)
