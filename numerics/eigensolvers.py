"""Leading eigenvectors and singular vectors of dense, sparse and implicit matrices."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dot, pack
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Gradient

Product = Callable[[Array], Array]

DIRECT_SIDE = 96  # up to here, LAPACK is quicker than Lanczos iteration
_FUSED_ENTRIES = 10_000  # from here, a sparse z^T z v is formed in one compiled pass
_SHIFT = 2  # added to the scaled spectrum, as ARPACK's tolerance is relative to the eigenvalue
_LEAST_BASIS = 20  # Lanczos vectors, as in SciPy
_MOST_RESTARTS = 30  # after which the basis is doubled


def leading_singular(z: Gradient, count: int = 1, tol: float = 1e-13) -> LowRank:
    """Return the ``count`` largest singular values of z with their vectors, repeats included.

    Each value is within the relative distance ``tol`` of the truth; far nearer if it is isolated.
    """
    wide = z.shape[0] < z.shape[1]
    _, basis = _leading(gram_product(z), min(z.shape), z.dtype, count, tol)
    image = adjoint_product(z)(basis) if wide else z @ basis
    if np.isfinite(image).all():
        long, values, rotation = np.linalg.svd(image, full_matrices=False)
        short = basis @ rotation.conj().T
    else:  # LAPACK would raise an error, where the caller expects NaN
        long = np.eye(len(image), image.shape[1], dtype=image.dtype)
        values = np.full(image.shape[1], np.nan)
        short = np.full_like(basis, np.nan)
    return LowRank(short, values, long) if wide else LowRank(long, values, short)


def leading_eigen(z: Gradient, count: int = 1, tol: float = 1e-13) -> tuple[Array, Array]:
    """Return the ``count`` largest eigenvalues of the Hermitian part of z, and their vectors."""
    return _leading(hermitian_part(z), z.shape[0], z.dtype, count, tol)


def gram_product(z: Gradient) -> Product:
    """Return the product with the smaller of z^H z and z z^H; with the first if z is square."""
    wide = z.shape[0] < z.shape[1]
    forward, backward = z.__matmul__, adjoint_product(z)
    if wide:
        forward, backward = backward, forward
    rows = None if wide else _stored_rows(z)

    def gram(v: Array) -> Array:
        if rows is None or v.ndim > 1 or np.iscomplexobj(v):
            return backward(forward(v))
        return _gram_product(rows, np.array(v))

    return gram


def hermitian_part(z: Gradient) -> Product:
    """Return the product with (z + z^H) / 2. A random vector tells whether z is Hermitian."""
    adjoint = adjoint_product(z)
    sample = np.random.default_rng(0).standard_normal(z.shape[0])
    image = z @ sample
    try:
        if np.abs(image - adjoint(sample)).max() <= 1e-14 * np.abs(image).max():
            return z.__matmul__
    except NotImplementedError:  # an operator without an adjoint is taken to be Hermitian
        return z.__matmul__
    return lambda v: (z @ v + adjoint(v)) / 2


def _stored_rows(z: Gradient) -> Columns | None:
    """Return a large real CSR matrix as the columns of its transpose, without a copy."""
    if sparse.issparse(z) and z.format == "csr" and z.dtype == float and z.nnz >= _FUSED_ENTRIES:
        return pack(z.data, z.indices, z.indptr, z.shape[1])
    return None


@kernel(reorder=True)
def _gram_product(rows: Columns, v: Array) -> Array:
    """Return z^T z v, reading each row of z from memory once."""
    image = np.zeros(v.size)
    for i in range(rows.starts.size - 1):
        add_column(rows, i, column_dot(rows, i, v), image)
    return image


def adjoint_product(z: Gradient) -> Product:
    """Return the product with z^H."""
    if isinstance(z, LinearOperator):
        return z.H.__matmul__
    transpose = z.T
    if z.dtype.kind == "c":
        return lambda u: (transpose @ u.conj()).conj()
    return transpose.__matmul__


def _leading(
    product: Product, side: int, dtype: np.dtype, count: int, tol: float
) -> tuple[Array, Array]:
    """Return the leading eigenpairs of a Hermitian map, in falling order; NaN if it overflows."""
    count = min(count, side)
    dtype = np.result_type(dtype, float)
    rng = np.random.default_rng(0)
    start = rng.standard_normal(side).astype(dtype)
    image = product(start)
    peak = np.abs(image).max()
    if peak == 0 or not np.isfinite(peak):
        return np.full(count, 0.0 if peak == 0 else np.nan), np.eye(side, count, dtype=dtype)
    if side <= DIRECT_SIDE or 4 * count > side:  # Lanczos iteration pays for a few values only
        values, vectors = np.linalg.eigh(product(np.eye(side, dtype=dtype)))
        return values[::-1][:count], vectors[:, ::-1][:, :count]
    # ||image|| / ||start||, in a form whose squares cannot overflow.
    scale = peak * float(np.linalg.norm(image / peak) / np.linalg.norm(start))

    def shifted(v: Array) -> Array:
        deadline.check()
        return product(v) / scale + _SHIFT * v

    values, vectors = _ritz(shifted, _lanczos(shifted, start, count, tol, rng), count)
    # Lanczos iteration can miss copies of a repeated value, so look again beside those found.
    for _ in range(count - 1):
        start = rng.standard_normal(side).astype(dtype)
        extra = _lanczos(_deflated(shifted, values, vectors), start, 1, tol, rng)
        previous_sum = values.sum()
        values, vectors = _ritz(shifted, np.hstack([vectors, extra]), count)
        if values.sum() - previous_sum <= max(tol, 1e-13) * np.abs(values).sum():
            break
    return (values - _SHIFT) * scale, vectors


def _lanczos(
    product: Product, start: Array, count: int, tol: float, rng: np.random.Generator
) -> Array:
    """Run ARPACK, with a larger basis whenever a cluster of values holds it up."""
    side = start.size
    operator = LinearOperator((side, side), product, dtype=start.dtype)
    largest = partial(eigs, which="LR") if np.iscomplexobj(start) else partial(eigsh, which="LA")
    width = max(2 * count + 1, _LEAST_BASIS)
    while width < side:
        try:
            _, vectors = largest(
                operator, count, v0=start, ncv=width, maxiter=_MOST_RESTARTS, tol=tol, rng=rng
            )
            return vectors
        except ArpackError:
            width *= 2
    _, vectors = np.linalg.eigh(product(np.eye(side, dtype=start.dtype)))
    return vectors[:, -count:]


def _ritz(product: Product, vectors: Array, count: int) -> tuple[Array, Array]:
    """Return the best orthonormal eigenpairs within the span of some vectors."""
    basis = np.linalg.qr(vectors)[0]
    values, rotation = np.linalg.eigh(basis.conj().T @ product(basis))
    return values[::-1][:count], basis @ rotation[:, ::-1][:, :count]


def _deflated(product: Product, values: Array, vectors: Array) -> Product:
    """Move known eigenvalues to below the least of them."""
    drops = vectors * (values - values[-1] + 1)
    return lambda v: product(v) - drops @ (vectors.conj().T @ v)
