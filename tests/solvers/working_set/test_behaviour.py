import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.numerics import deadline
from gaugebench.solvers import registry
from gaugebench.solvers.working_set import model, newton
from gaugebench.solvers.working_set.algebra import gram
from gaugebench.solvers.working_set.newton import newton_points
from tests.solvers.working_set.cases import ATOMS, PENALTIES, lasso, loss_of, regression


def test_it_is_the_default_where_it_applies():
    A, b = regression()
    assert gb.solve(lasso(A, b)).solver == "working-set"
    groups = gb.Problem(gb.Logistic(A, b > 0), gb.Ball(1), ATOMS["groups"], gb.MCP())
    assert gb.solve(groups).solver == "working-set"
    projection = gb.Problem(gb.SquaredDistance(b), gb.Ball(2), sparsifier=gb.Lp(0.5))
    assert gb.solve(projection).solver == "lp-global"


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("atoms", ["weighted", "groups"])
@pytest.mark.parametrize("kind", ["squares", "logistic"])
def test_screening_keeps_the_support_and_ends_with_little_else(kind, atoms, penalty):
    problem, seen = gb.Problem(loss_of(kind, *regression(3)), penalty, ATOMS[atoms]), []
    unscreened = gb.solve(problem, "working-set", tol=1e-12, screening=False)
    support = problem.atoms.magnitudes(unscreened.x) > 0
    result = gb.solve(problem, "working-set", tol=1e-12, initial_size=1, callback=seen.append)
    assert (unscreened.kept, result.screening) == (None, "safe")
    assert all(iterate.kept[support].all() for iterate in seen[1:])
    assert result.kept.sum() <= support.sum() + 1


def test_a_warm_start_saves_iterations():
    A, b = regression(m=100, n=2000)
    start = gb.solve(lasso(A, b, 0.011)).x
    untouched = start.copy()
    cold, warm = gb.solve(lasso(A, b, 0.01)), gb.solve(lasso(A, b, 0.01), x0=start)
    assert warm.n_iter < cold.n_iter / 2
    assert warm.x == pytest.approx(cold.x, abs=1e-6)
    assert (start == untouched).all()


@pytest.mark.parametrize("sparsifier", [None, gb.LogSum()])
@pytest.mark.parametrize("radius", [0, 1])
def test_a_start_may_lie_outside_the_ball_and_the_groups(radius, sparsifier):
    problem = gb.Problem(
        loss_of("logistic", *regression()), gb.Ball(radius), ATOMS["groups"], sparsifier
    )
    assert gb.solve(problem, "working-set", x0=np.full(60, 30.0)).status == "converged"


@pytest.mark.parametrize("A", [regression()[0], np.zeros((40, 60))])
def test_a_solution_of_zero_is_exact(A):
    problem = gb.Problem(gb.LeastSquares(A, regression()[1]), gb.Linear(1e4))
    assert not gb.solve(problem, "working-set", x0=np.ones(60)).x.any()


def test_it_stops_by_itself_at_rounding_error():
    result = gb.solve(lasso(*regression()), "working-set", tol=0)
    assert result.status in ("stalled", "converged")
    assert result.n_iter < 50
    assert result.certificate.relative_gap < 1e-13


def refused():
    A, b = regression()
    loss, linear = gb.LeastSquares(A, b), gb.Linear(1)
    huge = gb.LeastSquares(aslinearoperator(sparse.eye_array(5000)), np.ones(5000))
    yield gb.Problem(gb.Cauchy(A, b), linear), "loss"
    yield gb.Problem(gb.LeastSquares(1j * A, b), linear), "real"
    yield gb.Problem(gb.SquaredDistance(A), linear), "vector"
    yield gb.Problem(loss, gb.LogBarrier(1, 1)), "penalty"
    yield gb.Problem(loss, linear, gb.TotalVariation()), "atoms"
    yield gb.Problem(loss, linear, gb.Groups([[0, 1], [1, 2]]), gb.MCP()), "overlap"
    yield gb.Problem(loss, linear, gb.Groups([[0, 1]], np.inf)), "Euclidean"
    yield gb.Problem(loss, linear, sparsifier=gb.Lp(0.5)), "finite slope"
    yield gb.Problem(huge, linear), "columns of A"


@pytest.mark.parametrize(("problem", "reason"), list(refused()))
def test_refusals_give_the_reason(problem, reason):
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(problem, "working-set")


@pytest.mark.parametrize("option", [{"initial_size": 0}, {"screening": "yes"}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        gb.solve(lasso(*regression()), "working-set", **option)


@pytest.mark.parametrize("seed", range(5))
def test_a_newton_path_ends_at_the_minimiser_on_its_face(seed):
    rng = np.random.default_rng(seed)
    B, (x, gradient) = rng.standard_normal((30, 12)), rng.standard_normal((2, 12))
    hessian, thresholds = B.T @ B, np.full(12, 15.0)
    end = next(newton_points(hessian.copy(), gradient.copy(), x, np.arange(13), thresholds))
    face = end != 0
    assert 0 < face.sum() < 12
    assert (end * x >= 0).all()
    residual = gradient + hessian @ (end - x) + thresholds * np.sign(x)
    assert residual[face] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("density", [0.05, 0.5])
def test_sparse_gram_matrices(density):
    matrix = sparse.random_array((50, 20), density=density, rng=0)
    columns = gb.LeastSquares(matrix, np.ones(50)).operator.columns
    assert gram(columns) == pytest.approx((matrix.T @ matrix).toarray())


@pytest.mark.parametrize("store", [np.array, np.asfortranarray])
def test_very_tall_matrices(store):
    A, b = regression(m=4100, n=23)
    assert gb.solve(lasso(store(A), b, 1e-3), tol=1e-11).status == "converged"


def test_a_first_lasso_loads_no_heavy_library():
    code = """
import sys, numpy as np, gaugebench as gb
gb.solve(gb.Problem(gb.LeastSquares(np.tri(3), np.ones(3)), gb.Linear(0.1)))
heavy = {"scipy.optimize", "scipy.fft", "pandas", "matplotlib", "sklearn", "cvxpy"}
print(*heavy.intersection(sys.modules))
"""
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert loaded.stdout.split() == []


@pytest.mark.parametrize("groups", [gb.L1(), gb.Groups(np.arange(60).reshape(-1, 3))])
def test_short_calls_of_the_kernels_reach_the_optimum_and_heed_the_deadline(groups, monkeypatch):
    A, b = regression()
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Linear(0.01), groups)
    whole = gb.solve(problem, "working-set", tol=1e-11)
    for module in model, newton:
        monkeypatch.setattr(module, "LONGEST_CALL", 1)
    assert gb.solve(problem, "working-set", tol=1e-11).objective == pytest.approx(whole.objective)

    calls = []
    descend = model.descend
    monkeypatch.setattr(model, "descend", lambda *args: calls.append(args[6]) or descend(*args))
    steps = registry.create("working-set").iterate(problem, np.zeros(60))
    with deadline.until(lambda: 5 - len(calls), interrupts=True), pytest.raises(deadline.Overdue):
        list(steps)
    assert calls == [1] * 5
