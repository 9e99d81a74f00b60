"""One unknown in other units hides nothing, and a penalty that does not act loosens nothing."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize, nnls
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.problems.certificates import least_loss

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 4))
B = A @ [1, 1, -1, 0.5] + 0.3 * rng.standard_normal(60)
SOLUTION = np.linalg.lstsq(A, B)[0]
LEAST = np.sum((A @ SOLUTION - B) ** 2) / 2
FIRST_ALONE = np.r_[A[:, 0] @ B / (A[:, 0] @ A[:, 0]), 0, 0, 0]
ALL_BUT_FIRST = np.r_[0, np.linalg.lstsq(A[:, 1:], B)[0]]


def as_smooth(loss):
    return gb.Smooth(loss.value, loss.gradient, loss.shape, convex=loss.convex)


LOSSES = {
    "dense": lambda M: gb.LeastSquares(M, B),
    "sparse": lambda M: gb.LeastSquares(sparse.csr_array(M), B),
    "implicit": lambda M: gb.LeastSquares(aslinearoperator(M), B),
    "smooth": lambda M: as_smooth(gb.LeastSquares(M, B)),
}
INACTIVE = {
    "no weight": (gb.Linear(0),),
    "no power": (gb.Power(0, 2),),
    "free coordinates": (gb.Linear(1), gb.L1(np.zeros(4))),
    "wide ball": (gb.Ball(1e20),),
    "lp ball": (gb.Ball(1e10), gb.L1(), gb.Lp(0.5)),
    "l0 ball": (gb.Ball(5), gb.L1(), gb.L0()),
    "groups": (gb.Ball(1e10), gb.Groups([[0, 1, 2, 3]]), gb.Lp(0.5)),
    "steps": (gb.Ball(1e10), gb.TotalVariation(), gb.Lp(0.5)),
    "owl": (gb.Linear(0), gb.OWL([4, 3, 2, 1])),
}


@pytest.mark.parametrize("parts", INACTIVE)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("unit", "x"), [(1e12, FIRST_ALONE), (1e-12, ALL_BUT_FIRST)])
def test_a_fit_that_ignores_the_short_columns_is_not_confirmed(unit, x, loss, parts):
    units = np.array([unit, 1, 1, 1])
    problem = gb.Problem(LOSSES[loss](A * units), *INACTIVE[parts])
    assert not problem.certify(x / units).confirms(1e-2)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("parts", ["no weight", "no power", "free coordinates", "lp ball"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_solution_is_confirmed_in_any_units(loss, parts, unit):
    units = np.array([unit, 1, 1, 1])
    problem = gb.Problem(LOSSES[loss](A * units), *INACTIVE[parts])
    assert problem.certify(SOLUTION / units).confirms(1e-12)


@pytest.mark.parametrize("penalty", [gb.Linear(2), gb.Power(1, 2), gb.Ball(1.5)])
@pytest.mark.parametrize("sparsifier", [None, gb.MCP(), gb.Lp(0.5)])
@pytest.mark.parametrize("smooth", [False, True])
def test_the_residual_is_the_same_in_any_units(penalty, sparsifier, smooth):
    def relative_gap(units):
        loss = gb.Cauchy(A * units, B)
        atoms = gb.L1(units * [1, 2, 0, 1])
        problem = gb.Problem(as_smooth(loss) if smooth else loss, penalty, atoms, sparsifier)
        return problem.certify([0.5, 0, -1, 0.4] / units).relative_gap

    expected = pytest.approx(relative_gap(np.ones(4)), rel=1e-3 if smooth else 1e-9)
    assert relative_gap(np.array([1e9, 1e-7, 1e12, 1])) == expected


@pytest.mark.parametrize("penalty", [gb.Linear(0), gb.Ball(1e9), gb.Linear(1e-14)])
@pytest.mark.parametrize("make", [gb.LeastSquares, lambda M, b: gb.Logistic(M, np.sin(9 * b) > 0)])
def test_a_penalty_that_does_not_act_leaves_a_tight_bound(make, penalty):
    plain = make(A, B)
    best = minimize(plain.value, np.zeros(4), jac=plain.gradient, tol=1e-12)
    with_a_copy = np.c_[A * [1e9, 1, 1e-3, 1], A[:, 1]]
    x = np.r_[best.x / [1e9, 1, 1e-3, 1], 0]
    certificate = gb.Problem(make(with_a_copy, B), penalty).certify(x)
    assert certificate.kind == "duality"
    assert certificate.lower_bound == pytest.approx(best.fun, rel=1e-10)


def test_a_matrix_too_large_to_factor_gets_the_residual(monkeypatch):
    monkeypatch.setattr(least_loss, "_MOST_ENTRIES", 100)
    certificate = gb.Problem(gb.LeastSquares(A, B), gb.Linear(0)).certify(SOLUTION)
    assert (certificate.kind, certificate.lower_bound) == ("stationarity", None)
    assert certificate.confirms(1e-12)


def test_atoms_that_span_a_cone_still_constrain_an_unpenalised_problem():
    class Simplex(gb.Atoms):
        def expose(self, z):
            return np.eye(z.size)[np.argmax(z)]

    problem = gb.Problem(gb.LeastSquares(A, B), gb.Linear(0), Simplex())
    assert problem.certify(nnls(A, B)[0]).confirms(1e-10)
    assert not problem.certify(SOLUTION).confirms(1e-2)


@pytest.mark.parametrize(
    "parts", [(gb.Linear(0),), (gb.Linear(1),), (gb.Ball(10),), (gb.Ball(10), gb.L1(), gb.Lp(0.5))]
)
def test_a_column_that_explains_nearly_all_of_b_excuses_nothing(parts):
    loss = gb.LeastSquares(A * [1e9, 1, 1, 1], B + 1e9 * A[:, 0])
    x = FIRST_ALONE / 1e9 + [1, 0, 0, 0]
    assert loss.value(x) > 20 * LEAST
    assert not gb.Problem(loss, *parts).certify(x).confirms(1e-6)


@pytest.mark.parametrize("parts", [(gb.Linear(0),), (gb.Linear(1e-6),), (gb.Ball(1e10),)])
@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("loss", ["smooth", "huber", "too large to factor"])
def test_nor_does_it_with_any_other_loss(loss, unit, parts, monkeypatch):
    units = np.array([unit, 1, 1, 1])
    data = A * units, B + 1e9 * A[:, 0]
    made = gb.Huber(*data, delta=1e3) if loss == "huber" else gb.LeastSquares(*data)
    if loss == "too large to factor":
        monkeypatch.setattr(least_loss, "_MOST_ENTRIES", 100)
    problem = gb.Problem(as_smooth(made) if loss == "smooth" else made, *parts, gb.L1(units))
    shift = np.array([1e9, 0, 0, 0])
    assert not problem.certify((FIRST_ALONE + shift) / units).confirms(1e-6)
    if problem.penalty.is_zero:
        assert problem.certify((SOLUTION + shift) / units).confirms(1e-7)


@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "weights": 1 + np.arange(60) % 3}])
def test_hubers_least_loss_is_found_far_from_zero(keywords):
    near = gb.Huber(A, B, 0.2, **keywords)
    least = minimize(near.value, np.zeros(4), jac=near.gradient, tol=1e-12).fun
    far = gb.Problem(gb.Huber(A, B + 1e5 * A[:, 0], 0.2, **keywords), gb.Linear(0))
    assert far.certify(np.zeros(4)).lower_bound == pytest.approx(least, rel=1e-8)


def test_a_free_offset_of_1e9_leaves_hubers_loss_a_bound():
    def problem(offset):
        loss = gb.Huber(np.c_[np.ones(60), A], B + offset)
        return gb.Problem(loss, gb.Linear(1), gb.L1([0, 1, 1, 1, 1]))

    best = gb.solve(problem(0), "fista", tol=1e-12)
    bound = problem(1e9).certify(best.x + np.array([1e9, 0, 0, 0, 0])).lower_bound
    assert bound == pytest.approx(best.objective, rel=1e-5)


def test_a_smooth_loss_that_reaches_zero_keeps_its_floor():
    problem = gb.Problem(as_smooth(gb.LeastSquares(A, A @ SOLUTION)), gb.Linear(0))
    assert problem.certify(SOLUTION * (1 + 1e-9)).confirms(1e-8)


def test_a_loss_without_a_conjugate_gets_a_bound_where_nothing_is_penalised():
    class LogCosh(gb.RowLoss):
        convex = True

        def row_value(self, t, b):
            return np.logaddexp(t - b, b - t) - np.log(2)

        def row_slope(self, t, b):
            return np.tanh(t - b)

    centred = LogCosh(np.c_[np.ones(60), A], B)
    least = minimize(centred.value, np.zeros(5), jac=centred.gradient, tol=1e-12).fun
    stamped = LogCosh(np.c_[np.ones(60), 1.7e9 + 10 * A[:, 0], A[:, 1:]], B)
    bound = gb.Problem(stamped, gb.Linear(0)).certify(np.zeros(5)).lower_bound
    assert bound == pytest.approx(least, rel=1e-6)


def test_free_columns_that_are_nearly_parallel_count_in_full():
    M = np.c_[np.ones(60), 1.7e9 + A[:, 0], A[:, 1:]]
    problem = gb.Problem(gb.LeastSquares(M, B), gb.Linear(1e3), gb.L1([0, 0, 1, 1, 1]))
    least = np.linalg.lstsq(np.c_[np.ones(60), A[:, 0]], B)[1][0] / 2
    assert problem.certify([B.mean(), 0, 0, 0, 0]).lower_bound == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("parts", INACTIVE)
def test_judging_spares_no_solver_the_cost_of_a_norm(parts):
    loss = gb.LeastSquares(A, B)
    before = set(vars(loss.operator))
    gb.Problem(loss, *INACTIVE[parts]).certify(SOLUTION)
    assert set(vars(loss.operator)) == before
