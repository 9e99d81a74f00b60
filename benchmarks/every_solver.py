"""Every registered solver, installed plugins too: time, peak memory and operator products."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench._check.planted import known_answers
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal

from .measure import sized
from .private import planted

AnyProblem = gb.Problem | gb.MinimumGauge


def _problems(wrap: Callable[[np.ndarray], Any]) -> Iterator[AnyProblem]:
    """Yield one regression in several forms, its matrix passed through ``wrap``."""
    rng = np.random.default_rng(0)
    n_rows, size, nonzeros = sized((100, 300, 10), (20, 30, 3))
    A, b, truth = planted.measure(rng, planted.sparse_vector(rng, size, nonzeros), n_rows)
    loss, weight = gb.LeastSquares(wrap(A), b), 0.05 * np.abs(A.T @ b).max()
    length, roots = np.abs(truth).sum(), np.sqrt(np.abs(truth)).sum()
    yield gb.Problem(loss, gb.Linear(weight))
    yield gb.Problem(loss, gb.Ball(0.8 * length))
    yield gb.Problem(loss, gb.Power(weight / length, 2))
    yield gb.MinimumGauge(loss, 0.01 * (b @ b))
    yield gb.Problem(loss, gb.Ball(0.8 * roots), sparsifier=gb.Lp(0.5))
    yield gb.Problem(loss, gb.Power(weight / length, 2), sparsifier=gb.LogSum())


def _first_supported(solver: gb.Solver, problems: Iterator[AnyProblem]) -> AnyProblem:
    for problem in problems:
        if refusal(solver, problem) is None:
            return problem
    raise NotImplementedError(f"{solver.name} supports none of these problems")


def problem_for(solver: gb.Solver) -> AnyProblem:
    """Return a regression or a projection, or else any problem that ``check-solver`` knows."""

    def problems() -> Iterator[AnyProblem]:
        yield from _problems(np.asarray)
        centre = np.random.default_rng(0).standard_normal(sized(3000, 30))
        yield gb.Problem(gb.SquaredDistance(centre), gb.Ball(8), sparsifier=gb.Lp(0.5))
        yield from (case.problem for case in known_answers())

    return _first_supported(solver, problems())


def _solve(problem: AnyProblem, solver: gb.Solver) -> gb.Result:
    return gb.solve(problem, solver, tol=1e-6, max_iter=sized(300, 3))


class EverySolver:
    """A solve to 1e-6 or 300 iterations, judging included, on the first problem it supports.

    Compare a solver with its own past: the problems differ, and a peer runs several times.
    """

    params = registry.names()
    param_names = ["solver"]

    def setup(self, solver: str) -> None:
        self.solver = registry.create(solver)
        self.problem = problem_for(self.solver)
        _solve(self.problem, self.solver)

    def time_solve(self, solver: str) -> None:
        _solve(self.problem, self.solver)

    def peakmem_solve(self, solver: str) -> None:
        _solve(self.problem, self.solver)


class OperatorProducts:
    """Products with A or A' in the same solve, for the solvers that take A as an operator."""

    params = registry.names()
    param_names = ["solver"]
    unit = "products"

    def setup(self, solver: str) -> None:
        self.solver, self.products = registry.create(solver), 0
        _first_supported(self.solver, _problems(self._counting))

    def _counting(self, A: np.ndarray) -> LinearOperator:
        def product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
            self.products += 1
            return matrix @ vector

        forward, backward = (lambda x: product(A, x)), (lambda u: product(A.T, u))
        return LinearOperator(A.shape, forward, backward, dtype=float)

    def track_products(self, solver: str) -> int:
        problem = _first_supported(self.solver, _problems(self._counting))
        certify = problem.certify

        def certify_uncounted(*arguments: Any) -> gb.Certificate:
            before, certificate = self.products, certify(*arguments)
            self.products = before
            return certificate

        object.__setattr__(problem, "certify", certify_uncounted)
        self.products = 0
        _solve(problem, self.solver)
        return self.products
