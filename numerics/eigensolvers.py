"""Leading eigenvectors and singular vectors of dense, sparse and implicit matrices."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from gaugebench.numerics.checks import Array
from gaugebench.numerics.columns import Columns, add_column, column_dot, pack
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Gradient

Product = Callable[[Array], Array]

_DIRECT_SIDE = 96  # up to here, LAPACK is quicker than Lanczos iteration
_FUSED_ENTRIES = 10_000


def leading_singular(z: Gradient, count: int = 1, tol: float = 1e-13) -> LowRank:
    """Return the ``count`` largest singular values of z with their vectors, repeats included.

    Each value is within the relative distance ``tol`` of the truth; far nearer if it is isolated.
    """
    wide = z.shape[0] < z.shape[1]
    forward, backward = (_adjoint(z), z.__matmul__) if wide else (z.__matmul__, _adjoint(z))
    rows = None if wide else _stored_rows(z)

    def gram(v: Array) -> Array:
        if rows is None or v.ndim > 1:
            return backward(forward(v))
        return _gram_product(rows, np.array(v))

    _, basis = _leading(gram, min(z.shape), z.dtype, count, tol)
    if not np.isfinite(image := forward(basis)).all():
        image, basis = np.zeros_like(image), np.full_like(basis, np.nan)
    long, values, rotation = np.linalg.svd(image, full_matrices=False)
    short, values = basis @ rotation.conj().T, values + 0 * basis[0].real
    return LowRank(short, values, long) if wide else LowRank(long, values, short)


def leading_eigen(z: Gradient, count: int = 1, tol: float = 1e-13) -> tuple[Array, Array]:
    """Return the ``count`` largest eigenvalues of the Hermitian part of z, and their vectors."""
    return _leading(hermitian_part(z), z.shape[0], z.dtype, count, tol)


def hermitian_part(z: Gradient) -> Product:
    """Return the product with (z + z^H) / 2. One probe tells whether z alone will do."""
    backward, probe = _adjoint(z), np.random.default_rng(0).standard_normal(z.shape[0])
    image = z @ probe
    try:
        if np.abs(image - backward(probe)).max() <= 1e-14 * np.abs(image).max():
            return z.__matmul__
    except NotImplementedError:  # an operator without an adjoint is its own
        return z.__matmul__
    return lambda v: (z @ v + backward(v)) / 2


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


def _adjoint(z: Gradient) -> Product:
    if isinstance(z, LinearOperator):
        return z.H.__matmul__
    transpose = z.T
    return (
        (lambda u: (transpose @ u.conj()).conj()) if z.dtype.kind == "c" else transpose.__matmul__
    )


def _leading(
    product: Product, side: int, dtype: np.dtype, count: int, tol: float
) -> tuple[Array, Array]:
    """Return the leading eigenpairs of a Hermitian map, in falling order; NaN if it overflows."""
    count, dtype, rng = min(count, side), np.result_type(dtype, float), np.random.default_rng(0)
    probe = rng.standard_normal(side).astype(dtype)
    image = product(probe)
    if not 0 < (peak := np.abs(image).max()) < np.inf:
        return np.full(count, 0.0 if peak == 0 else np.nan), np.eye(side, count, dtype=dtype)
    if side <= _DIRECT_SIDE or 4 * count > side:
        values, vectors = np.linalg.eigh(product(np.eye(side, dtype=dtype)))
        return values[::-1][:count], vectors[:, ::-1][:, :count]
    # ARPACK's tolerance is relative to the eigenvalue, so the largest is moved above one.
    unit = peak * float(np.linalg.norm(image / peak) / np.linalg.norm(probe))

    def shifted(v: Array) -> Array:
        return product(v) / unit + 2 * v

    values, vectors = _ritz(shifted, _lanczos(shifted, probe, count, tol, rng), count)
    # Lanczos iteration can miss copies of a repeated value, so look again beside those found.
    for _ in range(count - 1):
        start = rng.standard_normal(side).astype(dtype)
        extra = _lanczos(_deflated(shifted, values, vectors), start, 1, tol, rng)
        total, (values, vectors) = values.sum(), _ritz(shifted, np.hstack([vectors, extra]), count)
        if values.sum() - total <= max(tol, 1e-13) * np.abs(values).sum():
            break
    return (values - 2) * unit, vectors


def _lanczos(
    product: Product, start: Array, count: int, tol: float, rng: np.random.Generator
) -> Array:
    """Run ARPACK, with a larger basis whenever a cluster of values holds it up."""
    side = start.size
    operator = LinearOperator((side, side), product, dtype=start.dtype)
    solve, which = (eigs, "LR") if np.iscomplexobj(start) else (eigsh, "LA")
    width = max(2 * count + 1, 20)
    while width < side:
        try:
            return solve(
                operator, count, which=which, v0=start, ncv=width, maxiter=30, tol=tol, rng=rng
            )[1]
        except ArpackError:
            width *= 2
    return np.linalg.eigh(product(np.eye(side, dtype=start.dtype)))[1][:, -count:]


def _ritz(product: Product, vectors: Array, count: int) -> tuple[Array, Array]:
    """Return the best orthonormal eigenpairs within the span of some vectors."""
    basis = np.linalg.qr(vectors)[0]
    values, rotation = np.linalg.eigh(basis.conj().T @ product(basis))
    return values[::-1][:count], basis @ rotation[:, ::-1][:, :count]


def _deflated(product: Product, values: Array, vectors: Array) -> Product:
    """Move known eigenvalues to below the least of them."""
    drops = vectors * (values - values[-1] + 1)
    return lambda v: product(v) - drops @ (vectors.conj().T @ v)
