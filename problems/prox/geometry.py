"""A proximal step in any norm: what every such operator takes and returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner


class Proximal(NamedTuple):
    """A minimiser x of <z, x> + L / 2 ||x - u||^2 + g(x), and the proof that it is one.

    This is prox_g(u, z, L), equation (3) of El Halabi et al. (2017).

    Attributes
    ----------
    x : array
    momentum : array
        p, which lies both in z + dg(x) and in the subdifferential of L / 2 ||.||^2 at u - x.
    squared_distance : float
        ||x - u||^2, in the step's own norm.
    """

    x: Array
    momentum: Array
    squared_distance: float


GeneralProx = Callable[[Array, Array, float], Proximal]
"""The prox of one function g in one norm, as a function of (u, z, L)."""


def euclidean_step(prox: Callable[[Array, float], Array]) -> GeneralProx:
    """Turn a Euclidean ``prox(v, step)`` into a proximal step."""

    def step(u: Array, z: Array, lipschitz: float) -> Proximal:
        v = u - z / lipschitz
        x = prox(v, 1 / lipschitz) if np.isfinite(v).all() else v  # overflow ends the run
        move = u - x
        return Proximal(x, lipschitz * move, inner(move, move))

    return step
