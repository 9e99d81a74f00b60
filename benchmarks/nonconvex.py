"""The methods for lp balls."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

import gaugebench as gb
from gaugebench.datasets.download import is_cached
from gaugebench.datasets.real import set12
from gaugebench.datasets.wavelets import SparseImage, stand_in

from .baselines.nonconvex import hybrid
from .measure import ratio, seconds, sized, timed
from .private import lp_ball, operators


class Projection:
    """One row of the projection table, cut off at 1,000 iterations."""

    params = ["hybrid-fw-gp", "irbp", "lcpp", "fw-zeng", "lp-global"]
    param_names = ["solver"]
    timeout = 300

    def setup(self, solver: str) -> None:
        problem, x0 = lp_ball.projection(np.random.default_rng(0), sized(100_000, 1000), 0.5)
        self.solve = partial(gb.solve, problem, solver, x0=x0, max_iter=1000)
        self.solve(max_iter=2)

    def time_solve(self, solver: str) -> None:
        self.solve()

    def peakmem_solve(self, solver: str) -> None:
        self.solve()

    def track_iterations(self, solver: str) -> int:
        return self.solve().n_iter

    track_iterations.unit = "iterations"


def _length(iterates: Iterator[np.ndarray]) -> int:
    return sum(1 for _ in islice(iterates, 5000))


def _same_iterations(problem: gb.Problem, n_iter: int, **options: object) -> None:
    gb.solve(problem, "hybrid-fw-gp", tol=0, stop_tol=0, max_iter=n_iter, **options)


def _numpy_projection(problem: gb.Problem, x0: np.ndarray) -> int:
    y, p, radius = problem.loss.y, problem.sparsifier.p, problem.penalty.radius
    return _length(hybrid(lambda x: (x - y) @ (x - y) / 2, lambda x: x - y, x0, p, radius, 0.3, 1))


def _numpy_column(matrix: np.ndarray, lipschitz: float, truth: np.ndarray, p: float) -> int:
    b = matrix @ truth

    def value(x: np.ndarray) -> float:
        residual = matrix @ x - b
        return residual @ residual / 2

    def gradient(x: np.ndarray) -> np.ndarray:
        return matrix.T @ (matrix @ x - b)

    radius = np.sum(np.abs(truth) ** p)
    return _length(hybrid(value, gradient, 0 * truth, p, radius, 1 / lipschitz, lipschitz))


class HybridOverNumpy:
    """How many times faster the hybrid method is than its NumPy transcription.

    Both do the iterations that the transcription needs. Our time is the wall time of
    ``gb.solve``, so it includes the certificates.
    """

    unit = "times faster"
    timeout = 600

    def track_projection_table(self) -> float:
        theirs = ours = 0.0
        for p in 0.1, 0.3, 0.5, 0.7, 0.9:
            problem, x0 = lp_ball.projection(np.random.default_rng(0), sized(100_000, 1000), p)
            _same_iterations(lp_ball.projection(np.random.default_rng(1), 100, p)[0], 5)
            n_iter, spent = timed(partial(_numpy_projection, problem, x0))
            theirs += spent
            ours += seconds(partial(_same_iterations, problem, n_iter, x0=x0, step_size=0.3))
        return theirs / ours

    def track_one_image(self) -> float:
        image = SparseImage(set12()["02"] if is_cached("set12") else stand_in())
        columns = [c for c in image.coefficients.T[:: sized(1, 64)] if c.any()]
        matrix = np.random.default_rng(0).standard_normal((200, 256))
        operator, p = operators.as_operator("A", matrix), 0.6
        _same_iterations(lp_ball.noiseless_recovery(operator, columns[0], p), 5)
        theirs = ours = 0.0
        for truth in columns:
            n_iter, spent = timed(partial(_numpy_column, matrix, operator.squared_norm, truth, p))
            theirs += spent
            ours += seconds(
                partial(_same_iterations, lp_ball.noiseless_recovery(operator, truth, p), n_iter)
            )
        return theirs / ours


class GlobalProjection:
    """The cost of lp-global at a million entries, in sorts of the same vector."""

    params = [0.1, 0.5, 0.9]
    param_names = ["p"]
    unit = "sorts"

    def track_sorts(self, p: float) -> float:
        problem, _ = lp_ball.projection(np.random.default_rng(0), sized(1_000_000, 1000), p)
        solver_time = min(gb.solve(problem, "lp-global").time for _ in range(sized(5, 1)))
        return solver_time / min(seconds(partial(np.sort, problem.loss.y)) for _ in range(5))

    def track_sorts_with_certificate(self, p: float) -> float:
        """The whole call, from a new problem."""
        drawn, _ = lp_ball.projection(np.random.default_rng(0), sized(1_000_000, 1000), p)
        y = drawn.loss.y

        def project() -> None:
            problem = gb.Problem(gb.SquaredDistance(y), drawn.penalty, sparsifier=gb.Lp(p))
            gb.solve(problem, "lp-global")

        return ratio(project, partial(np.sort, y))
