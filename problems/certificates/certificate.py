"""The verdict on a point."""

from dataclasses import dataclass
from math import inf
from typing import Literal


@dataclass(frozen=True)
class Certificate:
    """What a problem can prove about a point.

    Attributes
    ----------
    objective : float
        The objective, without the indicator of a ball.
    infeasibility : float
        How far the constraint is exceeded; zero for a feasible point.
    gap : float
        For the kind ``"duality"``, objective - lower_bound. For ``"stationarity"``, the largest
        violation of the first-order conditions, each over the length of the column concerned.
    kind : {"duality", "stationarity"}
        Only a duality gap says how far the objective is from the optimum.
    lower_bound : float or None
        A bound below the global optimum, where one is known.
    relative_gap, relative_infeasibility : float
        The same measures made free of the data's scale. ``tol`` applies to these.
    """

    objective: float
    infeasibility: float
    gap: float
    kind: Literal["duality", "stationarity"]
    lower_bound: float | None
    relative_gap: float
    relative_infeasibility: float

    def confirms(self, tol: float) -> bool:
        """Whether the point is optimal (or stationary) and feasible, both to within ``tol``."""
        return self.relative_gap <= tol and self.relative_infeasibility <= tol


def relative(amount: float, scale: float) -> float:
    """Return amount / scale, with 0 / 0 = 0, and infinity if the scale is zero or not finite."""
    if amount == 0:
        return 0.0
    return amount / scale if 0 < scale < inf else inf
