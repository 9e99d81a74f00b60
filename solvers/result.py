"""What a solve returns."""

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.solvers.base import Screening, Timing

if TYPE_CHECKING:
    import pandas as pd


class Status(StrEnum):
    """How a run ended. Each member equals its name in lower case, such as ``"converged"``.

    Attributes
    ----------
    CONVERGED
        The certificate confirms the tolerance.
    STALLED
        The method's own rule stopped it short of that.
    MAX_ITER, MAX_TIME
        That limit was reached first.
    DIVERGED
        The iterates became NaN or infinite, or grew without bound.
    FAILED, SKIPPED
        Only in an experiment's records: the run raised, crashed or hung; or it was not done.
    """

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    DIVERGED = "diverged"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True, eq=False)
class Iterate:
    """A judged point, as a callback receives it.

    Attributes
    ----------
    point : array or factored point
        The iterate as the solver holds it; `x` is its dense form.
    n_iter : int
        The iterations up to this point.
    time : float
        The solver's seconds up to this point, without judging or compilation.
    timing : "cumulative", "last-call" or "self-reported"
        As in `Result`.
    products : float or None
        The solver's products with A and its adjoint up to this point; None if they are unknown.
    certificate : Certificate
        The objective, gap and infeasibility, as the problem computes them.
    dual, kept, screening
        As in `Step`; None if the solver gave none.
    """

    point: Point = field(repr=False)
    n_iter: int
    time: float
    certificate: Certificate
    dual: Array | None = field(repr=False)
    kept: Array | None = field(repr=False)
    screening: Screening | None
    products: float | None = field(default=None, kw_only=True)
    timing: Timing = field(default="cumulative", kw_only=True)

    @cached_property
    def x(self) -> Array:
        """The point as an array, built on first use."""
        return np.require(dense(self.point), requirements="W")  # factors lend theirs read-only

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return ``x[rows, columns]`` of a matrix, without multiplying its factors out.

        Parameters
        ----------
        rows, columns : integers or arrays of them
            They count from zero, and are broadcast against each other.

        Returns
        -------
        array
            One entry for each pair.

        Raises
        ------
        ValueError
            If x is not a matrix.
        IndexError
            If an index is not an integer, or is out of range.
        """
        if len(self.point.shape) != 2:
            raise ValueError(f"entries needs a matrix, but x has shape {self.point.shape}")
        rows, columns = np.broadcast_arrays(_indices("rows", rows), _indices("columns", columns))
        factors = as_low_rank(self.point)
        return self.x[rows, columns] if factors is None else factors.entries(rows, columns)

    @property
    def objective(self) -> float:
        """The objective according to the certificate."""
        return self.certificate.objective


@dataclass(frozen=True, eq=False)
class Result(Iterate):
    """What `solve` returns: the last sound iterate of a run, and how the run went.

    Attributes
    ----------
    x : array
        The point.
    point : array or factored point
        The same as the solver holds it. Pass this as ``x0`` to go on from here.
    intercept : float or array
        The constant that goes with x, as from ``loss.intercept(x)``; zero if the loss has none.
    objective : float
        The objective at x.
    certificate : Certificate
        The gap and infeasibility at x, computed by the problem and not by the solver.
    status : Status
        How the run ended.
    n_iter : int
        The iterations up to x.
    time : float
        The solver's seconds up to x, without judging or compilation.
    timing : "cumulative", "last-call" or "self-reported"
        What ``time`` covers: all the iterations, a `BlackBox`'s last call, or what a `Program`
        says that its last call took.
    wall_time : float
        The seconds that the whole call of `solve` took, judging and compilation included.
    products : float or None
        The solver's products with A and its adjoint up to x, without those of judging. A pass
        over k of n columns is k / n. None if they are unknown, as for a peer or a loss with no A.
    trace : pandas.DataFrame
        One row for each judged iterate, the start included.
    solver : str
        The solver's name.
    dual, kept, screening
        As in `Step`; None if the solver gave none.
    """

    solver: str
    status: Status
    wall_time: float = field(default=nan, kw_only=True)
    intercept: Any = field(default=0.0, kw_only=True)

    @cached_property
    def trace(self) -> "pd.DataFrame":
        """One row for each judged iterate, the start included."""
        import pandas as pd  # slow to import, and many solves never need it

        return pd.DataFrame(vars(self)["_rows"])  # left there by make_result


def _indices(name: str, values: ArrayLike) -> Array:
    indices = np.asarray(values)
    if indices.size and indices.dtype.kind not in "iu":
        raise IndexError(f"{name} must be integers, but their type is {indices.dtype}")
    return indices.astype(np.intp, copy=False)


def make_result(
    last: Iterate,
    solver: str,
    status: Status,
    trace: list[dict[str, Any]],
    wall_time: float,
    intercept: Any,
) -> Result:
    """Return the result of a run that ended at ``last``."""
    values = {part.name: getattr(last, part.name) for part in fields(Iterate)}
    result = Result(
        **values, solver=solver, status=status, wall_time=wall_time, intercept=intercept
    )
    checks.store(result, _rows=trace)  # not a field, so that the public signature is clean
    return result


def revised(result: Result, **changes: Any) -> Result:
    """Return a result with the same trace, and some fields changed."""
    new = replace(result, **changes)
    checks.store(new, _rows=vars(result)["_rows"])
    return new
