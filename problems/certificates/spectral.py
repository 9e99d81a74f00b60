"""The support function of rank-one atoms, bounded with the help of a point's factors.

At a solution of rank r, the r largest singular values of the gradient all equal the weight, and
their vectors are the solution's. An eigensolver would spend its time telling them apart.
"""

from math import sqrt

import numpy as np

from gaugebench.numerics.eigensolvers import DIRECT_SIDE, gram_product
from gaugebench.numerics.eigenvalue_bound import eigenvalue_bound
from gaugebench.numerics.points import Gradient, Point, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.trace import Trace, Whitening


def is_spectral(atoms: Atoms) -> bool:
    """Whether the atoms are `Nuclear` or a bounded `Trace`. A subclass may have another gauge."""
    return type(atoms) in (Nuclear, Trace) and atoms.bounded


def support_bound(atoms: Atoms, z: Gradient, x: Point | None) -> float:
    """Return `Atoms.penalised_support` at z or, if x is a large matrix in factors, a bound above.

    The bound holds whatever x is, and is the tighter the better x and z are aligned.
    """
    is_large = x is not None and is_spectral(atoms) and max(x.shape) > DIRECT_SIDE
    factors = as_low_rank(x) if x is not None and is_large else None
    gauge = 0.0 if factors is None else atoms.gauge(factors)
    if factors is None or not 0 < gauge < np.inf:
        return atoms.penalised_support(z)
    mean_score = max(inner(z, factors) / gauge, 0.0)  # of the atoms of x, so at most the support
    dtype = np.result_type(z.dtype, factors.left, factors.right, float)
    if isinstance(atoms, Trace):
        whitening = Whitening(atoms)
        guess = whitening.whiten(factors.left).astype(dtype)
        return max(eigenvalue_bound(whitening.pencil(z), guess, mean_score), 0.0)
    guess = factors.left if z.shape[0] < z.shape[1] else factors.right
    return sqrt(eigenvalue_bound(gram_product(z), guess.astype(dtype), mean_score * mean_score))
