"""The map B = A M from coefficients to predictions, and Newton's equations in it."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.derived_operators import Reweighted
from gaugebench.numerics.operators import Operator
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.lifting import Lifting
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.solvers.shared import written_out
from gaugebench.solvers.shared.written_out import CANCELLED
from gaugebench.solvers.ssnal.prox import Face

_MOST_FACTORING_WORK = 1e10  # multiplications, which take under a second
_MOST_CG_STEPS = 500
_CG_ACCURACY = 0.1  # the share of Newton's right-hand side that may be left


class Design:
    """B, with each part's columns scaled to a root mean square length of about one.

    One step length then suits all the parts, whatever the units of the data. If B ``may_be_stored``
    and is worth it, it is written out, and each column of an `L1` part gets length one.

    Attributes
    ----------
    lifting : Lifting
        For the scaled coefficients.
    gains : array
        The factor by which each scaled coefficient exceeds the original one.
    """

    def __init__(self, A: Operator, lifting: Lifting, may_be_stored: bool) -> None:
        self._columns = _columns(A, lifting) if may_be_stored else None  # one in each row
        typical_lengths = written_out.typical_lengths(A, lifting)
        self.gains, parts = np.empty(lifting.size), []
        for part, entries, gain in zip(lifting.parts, lifting.slices, typical_lengths, strict=True):
            if self._columns is not None and isinstance(part.atoms, L1):
                lengths = np.sqrt(np.vecdot(self._columns[entries], self._columns[entries]))
                self.gains[entries] = np.where(lengths > CANCELLED * gain, lengths, gain)
                weights = part.atoms.flat_weights(lengths.size) / self.gains[entries]
                atoms = L1(weights.reshape(part.shape), nonnegative=part.atoms.nonnegative)
                parts.append(replace(part, atoms=atoms))
            else:
                self.gains[entries] = gain
                parts.append(replace(part, cost=part.cost / gain))
        self.lifting = replace(lifting, parts=parts)
        self._unwritten = written_out.Unwritten(A, lifting, self.gains)
        if self._columns is not None:
            self._columns /= self.gains[:, None]

    @property
    def is_stored(self) -> bool:
        """Whether B is written out."""
        return self._columns is not None

    def restricted(self, lifting: Lifting, is_kept: Array) -> "Design":
        """Return some columns of a stored B, with the lifting of their coefficients."""
        assert self._columns is not None
        other = copy(self)
        other.lifting, other.gains = lifting, self.gains[is_kept]
        other._columns = self._columns[is_kept]
        return other

    def apply(self, y: Array) -> Array:
        """Return B y."""
        if self._columns is None:
            return self._unwritten.apply(y)
        support = np.flatnonzero(y != 0)
        if 4 * support.size > y.size:
            return y @ self._columns
        return y[support] @ self._columns[support]

    def adjoint(self, u: Array) -> Array:
        """Return B'u."""
        if self._columns is None:
            return self._unwritten.adjoint(u)
        return self._columns @ u

    def solve(self, face: Face, shift: float, bend: Array | None, rhs: Array) -> Array:
        """Solve (B J B' + shift I - bend bend') d = rhs, where J is the face's Jacobian."""
        n_rows, n_columns = rhs.size, sum(block.shape[0] for block in face.blocks)
        work = n_rows * n_columns * min(n_rows, n_columns)
        pairs = list(zip(face.blocks, self.lifting.slices, strict=True))
        if self._columns is not None and work <= _MOST_FACTORING_WORK:
            images = np.vstack([block @ self._columns[entries] for block, entries in pairs])
            inverse = _shifted_inverse(face.tangent(images), shift)
            d = inverse(rhs)
            if bend is not None:  # by the Sherman-Morrison formula
                pull = inverse(bend)
                d += pull * (bend @ d) / max(1 - bend @ pull, np.finfo(float).eps)
            return d

        ends = np.cumsum([block.shape[0] for block in face.blocks])[:-1]
        transposes = [block.T for block in face.blocks]

        def hessian(d: Array) -> Array:
            deadline.check()
            z = self.adjoint(d)
            moves = face.tangent(np.concatenate([block @ z[entries] for block, entries in pairs]))
            pieces = zip(transposes, np.split(moves, ends), strict=True)
            image = self.apply(np.concatenate([P @ piece for P, piece in pieces])) + shift * d
            return image if bend is None else image - bend * (bend @ d)

        system = LinearOperator((n_rows, n_rows), hessian, dtype=float)
        return cg(system, rhs, rtol=_CG_ACCURACY, maxiter=_MOST_CG_STEPS)[0]


def _columns(A: Operator, lifting: Lifting) -> Array | None:
    """Write (A M)' out, if that is affordable and the faces are sparse matrices."""
    source = A.source if isinstance(A, Reweighted) else A
    is_spectral = any(isinstance(part.atoms, Nuclear) for part in lifting.parts)
    if is_spectral or not written_out.is_worth_writing(source, lifting):
        return None
    columns = np.empty((lifting.size, A.n_rows))
    written_out.write_out(source, lifting, columns.T)
    return (
        np.ascontiguousarray(A.from_source(columns.T).T) if isinstance(A, Reweighted) else columns
    )


def _shifted_inverse(C: Array, shift: float) -> Callable[[Array], Array]:
    """Factor C'C + shift I or, by Woodbury's formula, the smaller C C' + shift I."""
    if len(C) == 0:
        return lambda rhs: rhs / shift
    is_wide = C.shape[0] < C.shape[1]
    gram = C @ C.T if is_wide else C.T @ C
    # Rounding must not leave the matrix indefinite.
    shift = max(shift, np.finfo(float).eps * 16 * float(np.trace(gram)))
    gram.flat[:: len(gram) + 1] += shift
    factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    if is_wide:
        return lambda rhs: (rhs - cho_solve(factor, C @ rhs, check_finite=False) @ C) / shift
    return lambda rhs: cho_solve(factor, rhs, check_finite=False)
