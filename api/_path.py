"""`path`: a problem solved at many weights of its penalty."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import nonzeros, side_by_side
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver
from gaugebench.solvers.path import path_weights, solve_path
from gaugebench.solvers.result import Result, Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Path(Sequence[Result]):
    """What `path` returns: a sequence with one certified `Result` for each weight.

    Attributes
    ----------
    weights : array
        Falling; ``path[k]`` is the result at ``weights[k]``.
    table : pandas.DataFrame
        One row for each weight.
    coefficients : sparse array of shape (size of x, number of weights)
        Each x, flattened, as a column.
    """

    def __init__(self, weights: Array, results: Iterable[Result]) -> None:
        self.weights = weights
        self._results = list(results)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, k: int) -> Result: ...
    @overload
    def __getitem__(self, k: slice) -> "Path": ...
    def __getitem__(self, k: int | slice) -> "Result | Path":
        if isinstance(k, slice):
            return Path(self.weights[k], self._results[k])
        return copy(self._results[k])  # a result keeps its dense x once read, and a path must not

    def __repr__(self) -> str:
        n_converged = sum(result.status is Status.CONVERGED for result in self._results)
        return f"<path of {len(self)} weights, {n_converged} converged>"

    @cached_property
    def coefficients(self) -> sparse.csc_array:
        """Each x, flattened, as a column."""
        return side_by_side([result.point for result in self._results])

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row for each weight."""
        import pandas as pd  # slow to import, and many paths never need it

        return pd.DataFrame(map(_row, self.weights, self._results))

    def figure(self, names: Sequence[str] | None = None) -> "Figure":
        """Plot the coefficients against the weight.

        Parameters
        ----------
        names : sequence of str, optional
            One for each entry of x, for the legend. By default ``x[0]``, ``x[1]`` and so on.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gaugebench.reports.coefficients import coefficient_plot  # Matplotlib is slow too

        size = self.coefficients.shape[0]
        if names is not None and len(names) != size:
            raise ValueError(f"x has {size} entries, but there are {len(names)} names")
        return coefficient_plot(self.weights, self.coefficients, names)


def _row(weight: float, result: Result) -> dict[str, Any]:
    return {
        "weight": weight,
        "nonzeros": nonzeros(result.point).places.size,
        "objective": result.objective,
        "relative_gap": result.certificate.relative_gap,
        "gap_kind": result.certificate.kind,
        "status": str(result.status),
        "n_iter": result.n_iter,
        "time": result.time,
        "products": np.nan if result.products is None else result.products,
    }


def path(
    problem: Problem,
    weights: ArrayLike | None = None,
    solver: str | Solver | type[Solver] | None = None,
    tol: float = 1e-6,
) -> Path:
    """Solve a problem at many weights of its penalty, and certify each point.

    Parameters
    ----------
    problem : Problem
        With a `Linear` or `Power` penalty, whose own weight is ignored.
    weights : array of shape (k,), optional
        They are solved for, and returned, in falling order. By default there are 100, geometric
        from the least that gives zero down to a hundredth of it.
    solver : str or Solver, optional
        As in `solve`. It starts each weight from the point of the one before.
    tol : float
        The relative gap that each point must reach on the full problem.

    Returns
    -------
    sequence of Result
        One for each of its ``weights``. It also has a ``table``, the ``coefficients`` as one
        sparse array, and a ``figure()`` of them. A point that misses ``tol`` raises nothing:
        see its ``status``.

    Raises
    ------
    UnsupportedProblem
        If the solver does not apply to the problem.
    ValueError
        If the penalty has no weight, a weight is negative, or there is no default grid.
    TypeError
        If ``problem`` is not a `Problem`, or ``solver`` is not a solver.
    """
    falling = path_weights(problem, weights)
    return Path(falling, solve_path(problem, falling, solver, tol))
