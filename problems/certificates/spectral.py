"""The support function of rank-one atoms, bounded with the help of a point's factors.

At a solution of rank r, the r largest singular values of the gradient all equal the weight, and
their vectors are the solution's. An eigensolver would spend its time telling them apart.
"""

from math import sqrt

import numpy as np

from gaugebench.numerics import deadline
from gaugebench.numerics.eigensolvers import DIRECT_SIDE, gram_product, hermitian_part
from gaugebench.numerics.eigenvalue_bound import eigenvalue_bound
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Gradient, Point, inner
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.combinations import as_low_rank
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.trace import Trace, Whitening


def is_spectral(atoms: Atoms) -> bool:
    """Whether the atoms are `Nuclear` or a bounded `Trace`. A subclass may have another gauge."""
    return type(atoms) in (Nuclear, Trace) and atoms.bounded


def support_bound(atoms: Atoms, z: Gradient, x: Point | None) -> float:
    """Return `Atoms.penalised_support` at z or, for a large matrix, perhaps a bound above.

    It is a bound if x is in factors, or if a deadline leaves no time for the exact value. The
    bound holds whatever x is, and is the tighter the better x and z are aligned.
    """
    if not (is_spectral(atoms) and max(z.shape) > DIRECT_SIDE):
        return atoms.penalised_support(z)
    if not deadline.has_passed():
        factors = None if x is None else as_low_rank(x)
        if factors is not None and 0 < (gauge := atoms.gauge(factors)) < np.inf:
            return _bound_near(atoms, z, factors, mean_score=max(inner(z, factors) / gauge, 0.0))
        if (support := deadline.attempt(lambda: atoms.penalised_support(z))) is not None:
            return support
    left, right = (np.zeros((side, 0)) for side in z.shape)
    return _bound_near(atoms, z, LowRank(left, [], right), mean_score=0.0)


def _bound_near(atoms: Atoms, z: Gradient, factors: LowRank, mean_score: float) -> float:
    """Bound the support, given some atoms. Their mean score against z lies below it."""
    dtype = np.result_type(z.dtype, factors.left, factors.right, float)
    if isinstance(atoms, Trace):
        whitening = Whitening(atoms)
        guess = whitening.whiten(factors.left).astype(dtype)
        return max(eigenvalue_bound(whitening.pencil(hermitian_part(z)), guess, mean_score), 0.0)
    guess = factors.left if z.shape[0] < z.shape[1] else factors.right
    return sqrt(eigenvalue_bound(gram_product(z), guess.astype(dtype), mean_score * mean_score))
