"""Where B is orthogonal, as in denoising, the solution is a single prox."""

from math import sqrt

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.lifting import Lifting
from gaugebench.solvers.ssnal.design import Design
from gaugebench.solvers.ssnal.prox import Prox
from gaugebench.solvers.ssnal.shrinkage import shrinkage
from gaugebench.solvers.ssnal.subproblem import Form

_MOST_NEWTON_STEPS = 200
_ROUNDING = 1e-13


def is_orthogonal(lifting: Lifting) -> bool:
    """Whether there is one part, whose M is a multiple of an orthogonal matrix."""
    first, *others = lifting.parts
    is_square = not others and lifting.size == np.prod(lifting.shape)
    return is_square and all(factor.gram_factor is not None for factor, _ in first.maps)


def denoise(design: Design, form: Form) -> tuple[Array, Array]:
    """Return the coefficients y, and a dual point.

    Under a noise level, the squared distance that the prox moves is concave and piecewise linear
    in the square of its weight. So Newton's method rises to the right weight from zero.
    """
    v = design.adjoint(form.targets)
    if form.noise is None:
        y = Prox(design.lifting, form.penalty, v, 1.0, np.zeros(1)).point
        return y, design.apply(v - y)
    [(part, shaped)] = design.lifting.pieces(v)
    prox, weight = shrinkage(part.atoms, shaped), 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        deadline.check()
        prox.shrink(weight)
        y = prox.point()
        shortfall, rate = form.noise**2 - (v - y) @ (v - y), prox.normal @ prox.normal
        if rate == 0 or shortfall <= _ROUNDING * form.noise**2:
            break
        weight = sqrt(weight**2 + shortfall / rate)
    return y, design.apply(prox.face().T @ prox.normal)  # a subgradient, even with no residual
