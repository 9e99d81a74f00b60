"""Safe screening never drops an atom of the solution, and screened columns cost nothing."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.numerics.operators import Dense
from gaugebench.problems.certificates.screening import dual_radius, is_far_from_exposed
from gaugebench.solvers.conditional_gradient.cgm import Cgm
from gaugebench.solvers.shared.screening import possible_atoms
from tests.solvers.conditional_gradient.reference import iterates, optimum, regression

LOG_SUM = gb.LogSum(0.5).stabilized(knee=0.5)


def awkward_problem(seed):
    """Duplicate and zero columns, weights over up to six decades, any scale, loss and penalty."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(8, 30), rng.integers(8, 25)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7)
    weights = 10 ** (rng.choice([0, 1, 3]) * rng.uniform(-1, 1, n))
    A *= weights ** rng.choice([0, 1])
    A[:, 1], A[:, 2], weights[1] = -A[:, 0], 0, weights[0]
    images = A / weights
    b = images[:, [0, 3, 4]] @ rng.standard_normal(3) + 0.1 * rng.standard_normal(m)
    A *= 10.0 ** rng.choice([-8, 0, 8])
    if seed % 10 == 0:
        weights[5] = 0
    matrix = [np.asarray, sparse.csc_array, aslinearoperator][seed % 3](A)
    loss = gb.Logistic(matrix, b > np.median(b)) if seed % 7 < 3 else gb.LeastSquares(matrix, b)
    atoms = gb.L1(weights)
    pull = atoms.support(-loss.gradient(np.zeros(n)))
    level = rng.uniform(0.2, 2) * pull / loss.curvature / atoms.squared_images(loss.operator).max()
    penalty = [
        gb.Ball(level),
        gb.Power(pull / level, 2),
        gb.Power(pull / level**2, 3),
        gb.LogBarrier(level, 5 / (pull * level)),
    ][seed % 4]
    return gb.Problem(loss, penalty, atoms)


@pytest.mark.parametrize("chunk", range(4))
def test_no_atom_of_the_solution_is_ever_dropped(chunk):
    dropped = 0
    for seed in range(75 * chunk, 75 * (chunk + 1)):
        problem = awkward_problem(seed)
        solution = gb.solve(problem, "pairwise-cg", tol=1e-12, max_iter=200)
        assert solution.certificate.relative_gap < 1e-9, seed
        needed = solution.x != 0
        needed[:2] = needed[:2].any()  # either twin serves, so both belong to some solution
        solver = "p-cgm[line_search=True]" if seed % 5 == 1 else "p-cgm"
        results = [
            gb.solve(problem, name, screening=True, tol=0, max_iter=limit)
            for name, limit in [(solver, 60), ("pairwise-cg", 12)]
        ]
        judged = [possible_atoms(problem, x) for x in (results[0].x, solution.x)]
        for kept in [result.kept for result in results] + judged:
            assert kept[needed].all(), seed
        assert {result.screening for result in results} == {"safe"}
        dropped += not results[0].kept.all()
    assert dropped > 60


@pytest.mark.parametrize("solver", ["p-cgm", "pairwise-cg"])
@pytest.mark.parametrize("penalty", [gb.Ball(1), gb.Power(0.5, 2)], ids=repr)
@pytest.mark.parametrize("kind", ["l1", "dictionary", "groups", "total variation"])
def test_screening_ends_with_the_blocks_that_cvxpy_uses(kind, penalty, solver):
    A, b = regression(n=12)
    windows = [list(range(start, start + 4)) for start in range(0, 9, 2)]
    D = np.random.default_rng(1).standard_normal((12, 15)) / 3
    atoms, pieces = {
        "l1": (gb.L1(), np.split(np.eye(12), 12, axis=1)),
        "dictionary": (gb.Dictionary(D), np.split(D, 15, axis=1)),
        "groups": (gb.Groups(windows), [np.eye(12)[:, window] for window in windows]),
        "total variation": (gb.TotalVariation(), np.split(np.tri(12)[:, 1:], 11, axis=1)),
    }[kind]
    parts = [cp.Variable(piece.shape[1]) for piece in pieces]
    x = sum(piece @ part for piece, part in zip(pieces, parts, strict=True))
    x = x + cp.Variable() if kind == "total variation" else x
    best = optimum(cp.sum_squares(A @ x - b) / 2, penalty, sum(map(cp.norm, parts)))
    used = np.array([np.linalg.norm(part.value) > 1e-5 for part in parts])

    problem = gb.Problem(gb.LeastSquares(A, b), penalty, atoms)
    result = gb.solve(problem, solver, screening=True, tol=0, max_iter=300 if "m" in solver else 40)
    assert result.objective == pytest.approx(best, rel=1e-3)
    assert result.kept[used].all()
    assert not result.kept.all()
    assert solver == "p-cgm" or (result.kept == used).all()


def test_the_constant_of_the_rule_is_right_and_cannot_be_lowered():
    """On the segment between two atoms, with x on one and the solution nearly on the other."""
    for error in 1e-1, 1e-3:
        A = np.array([[1.0, -1.0], [1.0, 1.0]]) * [[1], [1e-2]]
        solution = np.array([1 - error, error])
        loss = gb.LeastSquares(A, A @ solution + [0, 1e4])
        problem = gb.Problem(loss, gb.Ball(1))
        x = np.array([0.0, 1.0])
        assert problem.certify(solution).gap < 1e-9
        scores = -loss.gradient(x)
        radius = dual_radius(1.0, problem.certify(x).gap, 0.0, True)
        largest_norm = np.linalg.norm(A, axis=0).max()
        assert not is_far_from_exposed(scores, scores.max(), largest_norm, radius).any()
    assert is_far_from_exposed(scores, scores.max(), largest_norm, 0.99 * radius)[1]


@pytest.mark.parametrize("fraction", [0.1, 0.5, 1.1])
def test_any_point_can_be_screened_under_a_linear_penalty(fraction):
    A, b = regression()
    weight = fraction * np.abs(A.T @ b).max()
    x = cp.Variable(20)
    optimum(cp.sum_squares(A @ x - b) / 2, gb.Linear(weight), cp.norm1(x))
    used, problem = np.abs(x.value) > 1e-6, gb.Problem(gb.LeastSquares(A, b), gb.Linear(weight))
    for noise in np.logspace(-6, 1, 20):
        assert possible_atoms(problem, x.value + noise * np.cos(np.arange(20)))[used].all()
    np.testing.assert_array_equal(possible_atoms(problem, x.value), used)


def test_a_point_outside_the_ball_screens_safely():
    A, b = regression()
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(4))
    used = gb.solve(problem, "pairwise-cg").x != 0
    assert possible_atoms(problem, np.linalg.lstsq(A, b)[0])[used].all()


@pytest.mark.parametrize("atoms", [gb.L1(), gb.Groups(np.arange(20).reshape(10, 2))], ids=type)
def test_screened_columns_leave_the_oracle_loops_gradient(atoms, monkeypatch):
    A, b = regression()
    widths, adjoint = [], Dense.adjoint
    monkeypatch.setattr(Dense, "adjoint", lambda A, u: widths.append(*A.shape) or adjoint(A, u))
    problem = gb.Problem(gb.LeastSquares(A + 0j, b), gb.Ball(1.5), atoms)
    gb.solve(problem, "cgm", screening=True, tol=0, max_iter=400)
    assert np.median(widths) <= 6


def test_screened_columns_leave_the_compiled_gradient():
    A, b = regression()
    A = np.asfortranarray(A)
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(3))
    expected = gb.solve(problem, "cgm", screening=True, tol=0, max_iter=500).x
    steps = Cgm(screening=True).iterate(problem, np.zeros(20))
    next(steps)
    early = steps.send(299)
    A[:, ~early.kept & (early.x() == 0)] = 1e6 * b[:, None]  # would win the oracle if it were read
    assert np.abs(A).max() > 1e5
    np.testing.assert_array_equal(steps.send(200).x(), expected)


@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
def test_heuristic_screening_is_labelled_and_lets_atoms_return(storage):
    A, b = regression(seed=3)
    problem = gb.Problem(gb.LeastSquares(storage(A), b), gb.Power(0.5, 2), sparsifier=LOG_SUM)
    seen = iterates(problem, "rp-cgm", 100, offset=50, screening=True)
    kept = np.array([iterate.kept for iterate in seen])
    assert {iterate.screening for iterate in seen} == {"heuristic"}
    assert (kept[1:] & ~kept[:-1]).any()
    assert kept[-1].sum() < 5
    unscreened = gb.solve(problem, "rp-cgm", offset=50, max_iter=100)
    assert (unscreened.kept, unscreened.screening) == (None, None)
    assert seen[-1].objective == pytest.approx(unscreened.objective, rel=1e-3)


@pytest.mark.parametrize("solver", ["cgm", "pairwise-cg"])
def test_what_cannot_be_screened_is_refused(solver):
    smooth = gb.Smooth(np.sum, np.ones_like, 3, convex=True)
    for problem, reason in [
        (gb.Problem(gb.SquaredDistance(np.eye(3)), gb.Ball(1), gb.Nuclear()), "finitely many"),
        (gb.Problem(smooth, gb.Ball(1)), "smoothness"),
    ]:
        with pytest.raises(gb.UnsupportedProblem, match=reason):
            gb.solve(problem, solver, screening=True)
