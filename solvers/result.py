"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.certificates.certificate import Certificate
from gaugebench.solvers.base import Screening

if TYPE_CHECKING:
    import pandas as pd


class Status(StrEnum):
    """How a run ended. The last two appear only in an experiment's records."""

    CONVERGED = "converged"  # the certificate confirms the tolerance
    STALLED = "stalled"  # the method's own rule stopped it short of that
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
    time : float
        The solver's seconds up to this point, without judging or compilation.
    certificate : Certificate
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

    @cached_property
    def x(self) -> Array:
        """The point as an array, built on first use."""
        return dense(self.point)

    @property
    def objective(self) -> float:
        """The objective according to the certificate."""
        return self.certificate.objective


@dataclass(frozen=True, eq=False)
class Result(Iterate):
    """The last judged point of a run, with the solver's name, its status and its trace."""

    solver: str
    status: Status
    _rows: list[dict[str, Any]] = field(repr=False)

    @cached_property
    def trace(self) -> "pd.DataFrame":
        """One row for each judged iterate, the start included."""
        import pandas as pd

        return pd.DataFrame(self._rows)
