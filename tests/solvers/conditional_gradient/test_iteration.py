"""The iteration itself: its steps, its two loops and its edge cases."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers.conditional_gradient.tangent import Tangent, tangent_gap
from gaugebench.solvers.shared.line_search import best_step
from tests.solvers.conditional_gradient.reference import CURVED, iterates, regression

LOG_SUM = gb.LogSum(0.5).stabilized(knee=0.5)
SPARSIFIERS = [
    LOG_SUM,
    gb.Lp(0.5).stabilized(shift=0.1, knee=1),
    gb.SCAD(0.5).stabilized(knee=1),
    gb.MCP(1.0).stabilized(knee=1),
]
SOLVERS = ["p-cgm", "p-cgm[line_search=True]", "rp-cgm[screening=True]", "pairwise-cg"]


@pytest.mark.parametrize("weight", [0.1, 30.0], ids=["a long step", "a clipped step"])
@pytest.mark.parametrize("offset", [0, 7])
def test_a_reweighted_step_solves_the_tangent_subproblem(weight, offset):
    A, b = regression()
    x0 = np.where(np.arange(20) % 4 == 0, 0.8, 0.0)
    slopes, z = LOG_SUM.slope(x0), A.T @ (b - A @ x0)
    level = LOG_SUM.value(x0).sum()
    s = cp.Variable(20)
    tangent = cp.pos(level - slopes @ x0 + slopes @ cp.abs(s))
    least = cp.Problem(cp.Minimize(weight / 2 * tangent**2 - z @ s)).solve(solver="CLARABEL")

    problem = gb.Problem(gb.LeastSquares(A, b), gb.Power(weight, 2), sparsifier=LOG_SUM)
    result = gb.solve(problem, "rp-cgm", x0=x0, offset=offset, max_iter=1)
    np.testing.assert_allclose(result.x, x0 + 2 / (2 + offset) * (s.value - x0), atol=1e-5)
    here = Tangent(level, slopes @ x0)
    gap, _ = tangent_gap(problem.penalty.compiled(), here, np.abs(z / slopes).max(), z @ x0)
    assert gap == pytest.approx(weight / 2 * level**2 - z @ x0 - least, rel=1e-6)


def test_cgm_follows_the_textbook_schedule():
    A, b = regression()
    x = np.zeros(20)
    problem = gb.Problem(gb.LeastSquares(A, b), gb.Ball(3))
    for t, iterate in enumerate(iterates(problem, "cgm", 30, offset=3), start=1):
        z = A.T @ (b - A @ x)
        vertex = 3 * np.sign(z) * (np.abs(z) == np.abs(z).max())
        x += 2 / (4 + t) * (vertex - x)
        np.testing.assert_allclose(iterate.x, x, atol=1e-13)


@pytest.mark.parametrize("line_search", [False, True])
@pytest.mark.parametrize("sparsifier", [None, LOG_SUM], ids=["convex", "concave"])
@pytest.mark.parametrize("penalty", CURVED, ids=repr)
def test_the_compiled_loop_takes_the_oracle_loops_steps(penalty, sparsifier, line_search):
    A, b = regression()
    A[np.abs(A) < 0.1] = 0
    atoms = gb.L1(np.linspace(0.5, 2, 20))
    options = {"offset": 10, "line_search": line_search, "screening": True}
    first, *others = (
        gb.solve(problem, "rp-cgm", max_iter=15 if line_search else 125, tol=1e-5, **options)
        for matrix in (aslinearoperator(A), A, sparse.csr_array(A))
        for problem in [gb.Problem(gb.Logistic(8 * matrix, b > 0), penalty, atoms, sparsifier)]
    )
    for other in others:
        np.testing.assert_allclose(other.x, first.x, atol=1e-6)
        np.testing.assert_array_equal(other.kept, first.kept)


def test_batches_do_not_change_the_iterates():
    problem = gb.Problem(gb.LeastSquares(*regression()), gb.Power(0.02, 2), sparsifier=LOG_SUM)
    options = {"offset": 100, "screening": True}
    batched = gb.solve(problem, "rp-cgm", max_iter=250, tol=0, **options)
    np.testing.assert_array_equal(iterates(problem, "rp-cgm", 250, **options)[-1].x, batched.x)


@pytest.mark.parametrize("penalty", [gb.Power(0.3, 2), gb.Ball(2)], ids=repr)
@pytest.mark.parametrize("atoms", [gb.L1(), gb.TotalVariation()], ids=["l1", "tv"])
@pytest.mark.parametrize("sparsifier", SPARSIFIERS, ids=["log", "lp", "scad", "mcp"])
def test_rp_cgm_descends_to_a_stationary_point(sparsifier, atoms, penalty):
    problem = gb.Problem(gb.LeastSquares(*regression()), penalty, atoms, sparsifier)
    searched = gb.solve(problem, "rp-cgm", line_search=True, max_iter=50)
    assert (np.diff(searched.trace.objective) <= 1e-12).all()
    result = gb.solve(problem, "rp-cgm", offset=100, tol=3e-2)
    assert (result.status, result.certificate.kind) == ("converged", "stationarity")
    assert result.trace.infeasibility.max() <= 1e-12


def test_the_free_direction_is_minimised_at_every_step():
    A, b = regression()
    problem = gb.Problem(gb.Logistic(A + 0.1, b > 0.2), gb.Ball(1), gb.TotalVariation())
    for iterate in iterates(problem, "cgm", 10):
        assert abs(problem.loss.gradient(iterate.x).sum()) < 1e-12


def test_a_free_direction_that_the_data_cannot_see_stays_put():
    A, b = regression()
    centred = gb.LeastSquares(A - A.mean(axis=1, keepdims=True), b)
    result = gb.solve(gb.Problem(centred, gb.Ball(1), gb.TotalVariation()), "cgm", max_iter=50)
    assert abs(result.x.mean()) < 1e-12


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("atoms", [gb.L1(), gb.TotalVariation()], ids=["l1", "tv"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_scaling_the_data_changes_nothing(solver, atoms, scale):
    A, b = regression()

    def solve(left, right):
        problem = gb.Problem(gb.LeastSquares(left * A, right * b), gb.Power(left**2, 2), atoms)
        return gb.solve(problem, solver, max_iter=40).x * left / right

    np.testing.assert_allclose(solve(1, scale), solve(1, 1), atol=1e-5)
    np.testing.assert_allclose(solve(scale, 1), solve(1, 1), atol=1e-5)


@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("penalty", [gb.Power(1, 1.5), gb.LogBarrier(9, 1)], ids=repr)
def test_a_zero_gradient_gives_no_nan(penalty, solver, storage):
    flat = gb.LeastSquares(storage(np.zeros((3, 4))), np.ones(3))
    result = gb.solve(gb.Problem(flat, penalty), solver, x0=np.ones(4))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 0, atol=1e-3)


@pytest.mark.parametrize("atoms", [gb.L1(), gb.Groups([[0, 1], [1, 2, 3]])], ids=["l1", "groups"])
def test_a_zero_gradient_at_the_origin_with_a_sparsifier(atoms):
    problem = gb.Problem(gb.LeastSquares(np.eye(4), np.zeros(4)), gb.Ball(1), atoms, LOG_SUM)
    result = gb.solve(problem, "rp-cgm", screening=True)
    assert (result.status, result.x.tolist()) == ("converged", [0, 0, 0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("screening", [False, True])
def test_divergence_is_a_status(storage, screening):
    A, b = regression()
    problem = gb.Problem(gb.LeastSquares(storage(A), b), gb.Power(0.01, 1.25))
    result = gb.solve(problem, "p-cgm", screening=screening)
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()
    assert gb.solve(problem, "p-cgm", line_search=True, max_iter=200).objective < 0.1


@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("weight", [0.006, 0.011, 0.013])
def test_a_blow_up_leaves_no_rounding_behind(weight, storage):
    y = np.array([2.0, -1.5, 1.0])
    problem = gb.Problem(gb.LeastSquares(storage(np.eye(3)), y), gb.Power(weight, 2))
    result = gb.solve(problem, "p-cgm", max_iter=int(4 / weight), tol=0)
    assert result.trace.objective.max() > 1e80
    threshold = weight * 4.5 / (1 + 3 * weight)
    np.testing.assert_allclose(result.x, y - threshold * np.sign(y), atol=0.1)


def test_a_run_recovers_from_huge_first_steps():
    problem = gb.Problem(gb.LeastSquares(*regression()), gb.Power(0.02, 2))
    result = gb.solve(problem, "p-cgm", tol=1e-3, max_iter=100_000)
    assert result.trace.objective.max() > 1e40
    assert result.status == "converged"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("solver", SOLVERS)
def test_separable_data_and_huge_margins(solver, storage):
    A = 1e4 * regression()[0]
    problem = gb.Problem(gb.Logistic(storage(A), A[:, 0] > 0), gb.Ball(1e4))
    result = gb.solve(problem, solver, max_iter=200)
    assert result.status == "converged"
    assert result.objective < 1e-10


def test_sparse_data_is_never_made_dense():
    rng = np.random.default_rng(0)
    A = sparse.random_array((3000, 20_000), density=2e-4, rng=rng)
    loss = gb.Logistic(A, rng.random(3000) < 0.5)
    runs = [
        (gb.Problem(loss, gb.Ball(50), atoms), solver)
        for atoms in (gb.L1(), gb.L1(np.arange(20_000) > 0))
        for solver in ("cgm", "pairwise-cg")
    ]
    for measured in False, True:  # the first round compiles
        if measured:
            tracemalloc.start()
        for problem, solver in runs:
            gb.solve(problem, solver, screening=True, max_iter=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * 20_000 / 50


@pytest.mark.parametrize(
    ("solver", "penalty", "sparsifier", "reason"),
    [
        ("cgm", gb.Power(1, 2), None, "Ball"),
        ("p-cgm", gb.Linear(1), None, "no finite step"),
        ("p-cgm", gb.Power(1, 1), None, "no finite step"),
        ("p-cgm", gb.Ball(1), LOG_SUM, "no sparsifier"),
        ("pairwise-cg", gb.Ball(1), LOG_SUM, "no sparsifier"),
        ("rp-cgm", gb.Ball(1), gb.Lp(0.5), "shift"),
        ("rp-cgm", gb.Ball(1), gb.L0(), "shift"),
        ("rp-cgm", gb.Ball(1), gb.SCAD(), "knee"),
        ("rp-cgm", gb.Power(1, 2), gb.LogSum(), "knee"),
        ("rp-cgm", gb.Ball(1), gb.MCP().stabilized(knee=5), "knee"),
    ],
)
def test_refusals_give_the_reason(solver, penalty, sparsifier, reason):
    problem = gb.Problem(gb.SquaredDistance([1, 2]), penalty, sparsifier=sparsifier)
    with pytest.raises(gb.UnsupportedProblem, match=reason):
        gb.solve(problem, solver)


@pytest.mark.parametrize(
    "spec",
    ["cgm[offset=-1]", "cgm[line_search=exact]", "cgm[screening=no]", "pairwise-cg[local_steps=0]"],
)
def test_bad_options_are_named(spec):
    with pytest.raises(ValueError, match=spec.split("[")[1].split("=")[0]):
        gb.solve(gb.Problem(gb.SquaredDistance([1, 2]), gb.Ball(1)), spec)


@pytest.mark.parametrize("solver", ["cgm[line_search=True]", "pairwise-cg"])
def test_a_nonconvex_loss_never_rises(solver):
    A, b = regression()
    b[:3] += 30
    result = gb.solve(gb.Problem(gb.Cauchy(A, 4 * b), gb.Ball(10)), solver, tol=1e-2)
    assert result.status == "converged"
    assert (np.diff(result.trace.objective) <= 1e-10).all()


@pytest.mark.parametrize("root", [1e-30, 1e-3, 0.5, 1 - 1e-9])
@pytest.mark.parametrize("shape", [np.tanh, np.expm1, np.positive])
def test_the_line_search_finds_steps_of_any_size(shape, root):
    with np.errstate(over="ignore"):
        assert best_step(lambda t, _: shape(t / root - 1), None) == pytest.approx(root, rel=1e-7)


def test_the_line_search_minimises_the_objective():
    A, b = regression()
    problem = gb.Problem(gb.Logistic(A, b > 0), gb.Power(0.001, 1.5))
    vertex = gb.solve(problem, "p-cgm", max_iter=1).x
    best = minimize_scalar(lambda t: problem.objective(t * vertex), bounds=(0, 1))
    searched = gb.solve(problem, "p-cgm", line_search=True, max_iter=1)
    assert searched.objective == pytest.approx(best.fun, rel=1e-6)


def test_overlapping_groups_settle_on_the_split_that_is_certified():
    """Two windows can share what the one between them covers alone, at a higher level."""
    atoms = gb.Groups([[0, 1], [1, 2], [2, 3]])
    problem = gb.Problem(gb.SquaredDistance([0, 3, 3, 0]), gb.Power(0.1, 2), atoms, LOG_SUM)
    result = gb.solve(problem, "rp-cgm", x0=[2, 2, 2, 2], offset=100, tol=1e-3, max_iter=2000)
    assert result.status == "converged"
    np.testing.assert_allclose(atoms.magnitudes(result.x)[[0, 2]], 0, atol=1e-2)


def test_a_step_on_a_tall_complex_matrix_reaches_the_leading_singular_pair():
    y = np.random.default_rng(0).standard_normal((37, 10)).view(complex)
    left, _, right = np.linalg.svd(y)
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(2), gb.Nuclear())
    x = gb.solve(problem, "cgm", max_iter=1).x
    np.testing.assert_allclose(x, 2 * np.outer(left[:, 0], right[0]), atol=1e-7)
