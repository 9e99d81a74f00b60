"""Positive semidefinite rank-one matrices, whose gauge is the trace."""

from math import inf
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product, hermitian_part, leading_eigen
from gaugebench.numerics.factorisations import check_time_for_eigenpairs
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.operators import Implicit, as_operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.combinations import Combination, as_low_rank
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.nuclear import RankOne
from gaugebench.problems.atoms.oracle import ROUNDING


class Trace(RankOne):
    """The atoms u u^H with u^H L u = 1, with gauge <L, X> on positive semidefinite X.

    The gauge is infinite on other matrices. The support function is the largest eigenvalue of the
    pencil (Z, L), or zero if that is negative (Fan et al., 2020, Examples 4.9 and 4.10).

    Parameters
    ----------
    weight : array, sparse matrix or LinearOperator of shape (n, n), optional
        The positive semidefinite L; the identity by default. If it is singular, as a graph
        Laplacian is, the atoms are not `bounded` and only proximal methods apply.
    """

    def __init__(self, weight: Any = None) -> None:
        self.weight: Array | None = None
        self._null_space = np.empty((0, 0))
        if weight is None:
            return
        if sparse.issparse(weight) or isinstance(weight, LinearOperator):
            weight = dense(cast("Implicit", as_operator("weight", weight)).matrix)
        matrix = checks.finite_array("weight", weight)
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        spectrum = _psd_eigenpairs(matrix) if square else None
        if spectrum is None or not matrix.any():
            raise ValueError("weight must be a nonzero, symmetric, positive semidefinite matrix")
        values, vectors = spectrum
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        self.weight = matrix
        self._null_space = vectors[:, ~kept]
        self._whitening = vectors[:, kept] / np.sqrt(values[kept])  # W, with W^H L W = I

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"Trace needs a square matrix unknown, but x has shape {shape}")
        if self.weight is not None and self.weight.shape != shape:
            raise ValueError(f"weight has shape {self.weight.shape}, but x has shape {shape}")
        if self.weight is not None and np.iscomplexobj(self.weight) and dtype.kind != "c":
            raise ValueError("weight is complex, but x is real")

    @property
    def bounded(self) -> bool:
        return self._null_space.size == 0

    def support(self, z: Gradient) -> float:
        return inf if self._basis(z) is None else super().support(z)

    def gauge(self, x: Point) -> float:
        terms = self._eigendecomposition(x)
        return inf if terms is None else float(terms.weights @ self._costs(terms.left))

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        return _project_psd(v - weight * (np.eye(len(v)) if self.weight is None else self.weight))

    def project(self, v: Array, radius: float) -> Array:
        if self.weight is None:
            return _project_psd(v, radius)
        if radius == 0 and not self.bounded:
            null = self._null_space
            return null @ _project_psd(null.conj().T @ v @ null) @ null.conj().T
        return super().project(v, radius)

    def _costs(self, vectors: Array) -> Array:
        """Return u^H L u for each column u."""
        images = vectors if self.weight is None else self.weight @ vectors
        return np.maximum(np.einsum("ij,ij->j", vectors.conj(), images).real, 0)

    def _eigendecomposition(self, x: Point) -> LowRank | None:
        """Return the eigendecomposition of x, or None unless it is positive semidefinite."""
        factors = as_low_rank(x)
        if factors is None:
            spectrum = _psd_eigenpairs(dense(x))
            return None if spectrum is None else LowRank(spectrum[1], spectrum[0])
        basis, core = np.linalg.qr(np.hstack([factors.left, factors.right]))
        left, right = core[:, : factors.rank], core[:, factors.rank :]
        spectrum = _psd_eigenpairs((left * factors.weights) @ right.conj().T)
        return None if spectrum is None else LowRank(basis @ spectrum[1], spectrum[0])

    def _decompose(self, x: Point) -> Combination | None:
        terms = self._eigendecomposition(x)
        if terms is None:
            return None
        values, vectors = terms.weights, terms.left
        costs = self._costs(vectors)
        nonzero = values > len(vectors) * np.finfo(float).eps * values.max(initial=0.0)
        free = costs <= (0 if self.weight is None else 1e-15 * np.abs(self.weight).max())
        used = np.flatnonzero(nonzero & ~free)[::-1]  # largest first
        atoms = LowRank(vectors[:, used] / np.sqrt(costs[used]), values[used]).terms()
        rest = LowRank(vectors[:, nonzero & free], values[nonzero & free])
        return Combination((values * costs)[used], atoms, rest)

    def _leading(self, z: Gradient, count: int, tol: float = 1e-13) -> LowRank:
        if self.weight is None:
            values, vectors = leading_eigen(z, count, tol)
            return LowRank(vectors, values)
        basis = self._basis(z)
        if basis is None:
            raise ValueError("no atom is best: <a, z> grows along the null space of the weight")
        product = hermitian_part(z)
        side = basis.shape[1]

        def whitened(v: Array) -> Array:
            return basis.conj().T @ product(basis @ v)

        dtype = np.result_type(basis, z.dtype)
        pencil = LinearOperator((side, side), whitened, whitened, whitened, dtype)
        values, vectors = leading_eigen(pencil, count, tol)
        return LowRank(basis @ vectors, values)

    def _basis(self, z: Gradient) -> Array | None:
        """Return W, such that the best atoms have u = W p with ||p|| = 1; None if none is best.

        A part of u in the null space of L costs nothing, so it is chosen to maximise u^H z u.
        That takes a Schur complement, which Example 4.10 leaves out.
        """
        if self.bounded:
            return np.empty(0) if self.weight is None else self._whitening
        product = hermitian_part(z)
        image = product(self._null_space)
        scale = np.abs(product(self._whitening / np.linalg.norm(self._whitening, axis=0))).max()
        if not np.isfinite(scale):
            return self._whitening
        values, vectors = np.linalg.eigh(self._null_space.conj().T @ image)
        image = image @ vectors
        # Along each null vector, z must curve downward or, up to rounding, vanish.
        negative = values < -1e-14 * scale
        if np.abs(image[:, ~negative]).max(initial=0.0) > 1e-13 * scale:
            return None
        coupling = (image[:, negative] / values[negative]).conj().T @ self._whitening
        return self._whitening - self._null_space @ vectors[:, negative] @ coupling


class Whitening:
    """The change of variables u = W p that gives the atoms of a bounded `Trace` ||p|| = 1."""

    def __init__(self, atoms: Trace) -> None:
        self._weight = atoms.weight
        self._basis = None if atoms.weight is None else atoms._whitening

    def whiten(self, u: Array) -> Array:
        """Return p, for which W^H L is the inverse of W."""
        return u if self._basis is None else self._basis.conj().T @ (self._weight @ u)

    def restore(self, p: Array) -> Array:
        """Return u."""
        return p if self._basis is None else self._basis @ p

    def pencil(self, product: Product) -> Product:
        """Return the map H with p^H H p = u^H z u, given the product with a Hermitian z."""
        basis = self._basis
        return product if basis is None else lambda p: basis.conj().T @ product(basis @ p)


def _psd_eigenpairs(matrix: Array) -> tuple[Array, Array] | None:
    """Return the eigenpairs, or None unless the matrix is positive semidefinite up to rounding."""
    if not np.isfinite(matrix).all():
        return None
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    asymmetry = np.abs(matrix - matrix.conj().T).max(initial=0.0)
    negativity = -values.min(initial=0.0)
    if max(asymmetry, negativity) <= ROUNDING * values.max(initial=0.0):
        return np.maximum(values, 0), vectors
    return None


def _project_psd(v: Array, radius: float = inf) -> Array:
    """Project onto the positive semidefinite matrices of trace at most ``radius``."""
    if not np.isfinite(v).all():
        return np.full_like(v, np.nan)
    check_time_for_eigenpairs(v.shape)
    values, vectors = np.linalg.eigh((v + v.conj().T) / 2)
    values = L1().project(np.maximum(values, 0), radius)
    return LowRank(vectors[:, values > 0], values[values > 0]).dense()
