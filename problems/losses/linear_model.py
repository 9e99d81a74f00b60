"""The data of a loss, with its intercept, weights and ridge, and the one operator they make."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.derived_operators import Columnwise, Reweighted
from gaugebench.numerics.operators import Operator


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Predictions Ax + c for the targets b, as the user posed them.

    Attributes
    ----------
    data : Operator
        A.
    b : array
        One entry, or one row, for each row of A.
    weights : array or None
    has_intercept : bool
    ridge : float
    reweighted : Reweighted or None
        A with the weights' roots on its rows, and centred if there is an intercept; None if there
        is neither.
    """

    data: Operator
    b: Array
    weights: Array | None = None
    has_intercept: bool = False
    ridge: float = 0.0
    reweighted: Reweighted | None = field(default=None, repr=False)

    @classmethod
    def checked(
        cls,
        data: Operator,
        b: Array,
        name: str = "b",
        intercept: Any = False,
        weights: ArrayLike | None = None,
        ridge: float = 0.0,
    ) -> "LinearModel":
        """Check the keywords, and that the shapes agree; ``name`` is that of b in messages."""
        if b.shape[:1] != (data.n_rows,):
            raise ValueError(f"A has {data.n_rows} rows, but the shape of {name} is {b.shape}")
        if not isinstance(intercept, bool | np.bool_):
            raise ValueError(f"intercept must be True or False, got {intercept!r}")
        ridge = checks.nonnegative("ridge", ridge)
        if weights is None and not intercept:
            return cls(data, b, ridge=ridge)
        row_weights = None if weights is None else checked_weights(weights, data.n_rows)
        reweighted = Reweighted(data, row_weights, bool(intercept))
        return cls(data, b, row_weights, bool(intercept), ridge, reweighted)

    @property
    def is_plain(self) -> bool:
        """Whether there is one vector of targets, and no intercept, weights or ridge."""
        return self.reweighted is None and self.ridge == 0 and self.b.ndim == 1

    @property
    def total_weight(self) -> float:
        """What a mean over the rows divides by."""
        return float(self.data.n_rows if self.weights is None else self.weights.sum())

    def operator(self) -> Operator:
        """Return the map from x to the rows' predictions, weighted and centred."""
        operator = self.reweighted or self.data
        return operator if self.b.ndim == 1 else Columnwise(operator, self.b.shape[1])


def checked_weights(values: ArrayLike, n_rows: int) -> Array:
    """Return a weight for each row: none is negative, and not all are zero."""
    weights = checks.real_array("weights", values, ndim=1)
    if weights.size != n_rows:
        raise ValueError(f"A has {n_rows} rows, but there are {weights.size} weights")
    if weights.min() < 0:
        raise ValueError(f"weights must not be negative, but one is {weights.min()}")
    with np.errstate(over="ignore"):
        if not 0 < weights.sum() < np.inf:
            raise ValueError(f"weights must have a positive finite sum, not {weights.sum()}")
    return weights
