"""The default solver: its time on each kind of problem, and how that grows with the features."""

import tracemalloc
from functools import partial

import numpy as np
from scipy import sparse

import gaugebench as gb

from .measure import seconds, sized, timed
from .private import planted


def _lasso(n_rows: int, size: int, storage: str, fraction: float = 0.1) -> gb.Problem:
    """Return a Lasso with 20 planted nonzeros; ``storage`` is "rows", "columns" or "sparse"."""
    rng = np.random.default_rng(0)
    if storage == "sparse":
        A = sparse.random_array((n_rows, size), density=0.04, rng=rng, data_sampler=rng.normal)
    else:
        A = rng.standard_normal((n_rows, size))
    b = A @ planted.sparse_vector(rng, size, 20) + 0.1 * rng.standard_normal(n_rows)
    loss = gb.LeastSquares(np.asfortranarray(A) if storage == "columns" else A, b)
    return gb.Problem(loss, gb.Linear(fraction * np.abs(A.T @ b).max()))


def _solve(problem: gb.Problem) -> gb.Result:
    result = gb.solve(problem, "working-set", tol=1e-6)
    if result.status != "converged":
        raise RuntimeError(f"the solve ended as {result.status}")
    return result


def _peak_bytes(problem: gb.Problem) -> int:
    """Return the most that a solve allocates on top of the data."""
    tracemalloc.start()
    _solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Forms:
    """A solve to 1e-6 at 500 x 5,000, judging included."""

    params = ["lasso", "sparse", "logistic", "groups", "ball", "mcp"]
    param_names = ["form"]

    def setup(self, form: str) -> None:
        n_rows, size = sized((500, 5000), (50, 100))
        lasso = _lasso(n_rows, size, "sparse" if form == "sparse" else "rows", 0.01)
        loss, penalty = lasso.loss, lasso.penalty
        assert isinstance(loss, gb.LeastSquares)
        self.problem = {
            "logistic": gb.Problem(gb.Logistic(loss.operator, loss.targets > 0), gb.Linear(0.01)),
            "groups": gb.Problem(loss, penalty, gb.Groups(np.arange(size).reshape(-1, 5))),
            "ball": gb.Problem(loss, gb.Ball(10)),
            "mcp": gb.Problem(loss, penalty, sparsifier=gb.MCP()),
        }.get(form, lasso)
        _solve(self.problem)

    def time_solve(self, form: str) -> None:
        _solve(self.problem)


class TenTimesTheFeatures:
    """The cost of a Lasso with 500 rows and 100,000 features, over that with 10,000."""

    params = ["rows", "columns", "sparse"]
    param_names = ["storage"]
    unit = "ratio"

    def setup(self, storage: str) -> None:
        n_rows, size = sized((500, 10_000), (50, 100))
        self.small, self.large = map(partial(_lasso, n_rows, storage=storage), (size, 10 * size))
        _solve(self.small), _solve(self.large)

    def track_time(self, storage: str) -> float:
        rounds = [(_solve(self.large).time, _solve(self.small).time) for _ in range(sized(5, 1))]
        return float(np.divide(*np.min(rounds, axis=0)))

    def track_memory(self, storage: str) -> float:
        return _peak_bytes(self.large) / _peak_bytes(self.small)


class CallOverhead:
    """What posing and solving a Lasso takes beyond the solver's own time, in products with A."""

    params = ["rows", "columns", "sparse"]
    param_names = ["storage"]
    unit = "products"

    def track_overhead(self, storage: str) -> float:
        drawn = _lasso(*sized((1000, 10_000), (50, 100)), storage, 0.01)
        A, b = drawn.loss.operator.matrix, drawn.loss.targets

        def call() -> gb.Result:
            return _solve(gb.Problem(gb.LeastSquares(A, b), drawn.penalty))

        calls = [timed(call) for _ in range(sized(10, 1))]
        overhead = min(wall_time - result.time for result, wall_time in calls)
        return overhead / min(seconds(lambda: A.T @ b) for _ in range(10))
