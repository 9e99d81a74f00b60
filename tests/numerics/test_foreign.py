"""Users' code that writes into its input or reuses its output gets the answers of tidy code."""

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb

rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 6)), rng.standard_normal(12)
FREE_FIRST = gb.L1([0, 1, 1, 1, 1, 1])


def untidy(function):
    """Return a function that spoils its arguments, and writes each result over the last."""
    buffers = {}

    def spoiling(*arguments):
        result = np.array(function(*arguments))
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument[...] = np.nan
        buffer = buffers.setdefault(result.shape, result)
        buffer[...] = result
        return buffer if buffer.ndim else float(buffer)

    return spoiling


HABITS = {
    "untidy": untidy,
    "list": lambda product: lambda v: product(v).tolist(),
    "column": lambda product: lambda v: product(v).reshape(-1, 1),
    "matrix": lambda product: lambda v: product(v).view(np.matrix),
    "float32": lambda product: lambda v: product(v).astype(np.float32),
}


def operator(matrix, habit=untidy):
    forward, backward = habit(matrix.dot), habit(matrix.conj().T.dot)
    return LinearOperator(matrix.shape, forward, backward, dtype=matrix.dtype)


def lasso(loss, atoms=FREE_FIRST):
    return gb.Problem(loss, gb.Linear(0.05), atoms)


def in_a_ball(loss, atoms):
    return gb.Problem(loss, gb.Ball(0.5), atoms)


def assert_same_run(problem, tidy, solver="fista", tol=1e-9):
    got, right = (gb.solve(p, solver, max_iter=8, tol=0) for p in (problem, tidy))
    assert got.x.dtype == right.x.dtype
    assert_allclose(got.x, right.x, atol=tol)
    assert_allclose(got.certificate.gap, right.certificate.gap, atol=100 * tol)


PLACES = {
    "LeastSquares": lambda wrap: lasso(gb.LeastSquares(wrap(A), b)),
    "Logistic": lambda wrap: lasso(gb.Logistic(wrap(A), b > 0), gb.L1()),
    "PhaseLift": lambda wrap: in_a_ball(gb.LeastSquares(gb.PhaseLift(wrap(A)), b**2), gb.Trace()),
    "Transformed": lambda wrap: in_a_ball(gb.SquaredDistance(b), gb.Transformed(gb.L1(), wrap(A))),
    "Dictionary": lambda wrap: in_a_ball(gb.SquaredDistance(b[:6]), gb.Dictionary(wrap(A[:6]))),
    "Trace": lambda wrap: in_a_ball(gb.SquaredDistance(A[:6]), gb.Trace(wrap(A.T @ A))),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("place", PLACES)
def test_an_operator_gives_the_run_of_its_matrix(place, habit):
    pose = PLACES[place]
    problem = pose(lambda matrix: operator(matrix, HABITS[habit]))
    solver = "fista" if isinstance(problem.penalty, gb.Linear) else "cgm"
    assert_same_run(problem, pose(np.array), solver, 1e-5 if habit == "float32" else 1e-9)


@pytest.mark.parametrize("view", [lambda v: v, lambda v: v[::-1]])
def test_an_operator_may_return_a_view_of_its_input(view):
    loss = gb.LeastSquares(LinearOperator((12, 12), view, view, dtype=float), b)
    shrunk = np.sign(b) * np.maximum(np.abs(b) - 0.05, 0)
    assert not np.shares_memory(loss.operator.apply(shrunk), shrunk)
    assert_allclose(gb.solve(lasso(loss, gb.L1()), "fista", tol=1e-12).x, view(shrunk), atol=1e-6)


@pytest.mark.parametrize(("matrix", "targets"), [(A, b + 1j * b[::-1]), (A + 1j * A[::-1], b)])
def test_real_and_complex_data_mix(matrix, targets):
    losses = (gb.LeastSquares(form, targets) for form in (operator(matrix), matrix))
    assert_same_run(*map(lasso, losses))


def test_an_operator_is_complex_if_its_products_are():
    fourier = LinearOperator((12, 12), np.fft.fft, lambda u: 12 * np.fft.ifft(u), dtype=float)
    there_and_back = LinearOperator(
        (12, 12), *[lambda v: np.fft.ifft(np.fft.fft(v))] * 2, dtype=float
    )
    assert gb.LeastSquares(fourier, b).dtype == complex
    assert gb.LeastSquares(there_and_back, b).gradient(b).dtype == float


def test_a_smooth_function_may_write_into_its_input():
    squares = gb.LeastSquares(A, b)
    parts = squares.value, squares.gradient
    assert_same_run(lasso(gb.Smooth(*map(untidy, parts), 6)), lasso(gb.Smooth(*parts, 6)))


def squares(habit):
    class Mixin:
        row_value = habit(lambda self, t, b: (t - b) ** 2 / 2)

    class Squares(Mixin, gb.RowLoss):
        row_slope = staticmethod(habit(lambda t, b: t - b))
        row_conjugate = classmethod(habit(lambda cls, u, b: u * b + u**2 / 2))

    return Squares(A, b)


@pytest.mark.parametrize("solver", ["fista", "fc-cg"])
def test_a_row_loss_may_work_in_place(solver):
    loss = cloudpickle.loads(cloudpickle.dumps(squares(untidy)))  # as a worker receives it
    assert_same_run(lasso(loss), lasso(squares(lambda function: function)), solver)
    assert_allclose(loss.fit_curvature(b), 1)


def euclidean_ball(habit):
    norm = np.linalg.norm

    class Round(gb.Atoms):
        has_prox = True
        expose = habit(lambda self, z: z / norm(z))
        support = habit(lambda self, z: norm(z))
        gauge = habit(lambda self, x: norm(x))
        prox = habit(lambda self, v, weight: v * max(1 - weight / norm(v), 0))
        project = habit(lambda self, v, radius: v * min(radius / norm(v), 1))

    return Round()


@pytest.mark.parametrize(
    ("pose", "solver"), [(lasso, "fista"), (in_a_ball, "fista"), (in_a_ball, "cgm")]
)
def test_atoms_may_work_in_place(pose, solver):
    sets = euclidean_ball(untidy), euclidean_ball(lambda function: function)
    assert_same_run(*(pose(gb.LeastSquares(A, b), atoms) for atoms in sets), solver)


def test_built_in_classes_copy_nothing():
    class Mine(gb.LeastSquares):
        pass

    assert Mine.row_slope is gb.LeastSquares.row_slope
    assert np.shares_memory(Mine(A, b).operator.matrix, A)


@pytest.mark.parametrize("solver", ["fista", "cgm"])
@pytest.mark.parametrize("atoms", [gb.L1(), euclidean_ball(untidy)], ids=["array", "factored"])
def test_a_callback_cannot_change_the_result(atoms, solver):
    count = np.zeros(1)

    def scribble(iterate):
        iterate.x[:] = 7
        count[0] = iterate.n_iter
        return {"count": count}

    problem = in_a_ball(gb.LeastSquares(A, b), atoms)
    got, right = (gb.solve(problem, solver, max_iter=3, callback=f) for f in (scribble, None))
    assert_array_equal(got.x, right.x)
    assert_array_equal(np.concatenate(got.trace["count"]), got.trace["n_iter"])
