"""The test that <Ax, u> = <x, A*u>, on which every gradient and every dual bound rests."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import norm  # which, unlike NumPy's, does not overflow in the squares
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array

_N_PROBES = 2
_TOLERANCE = 1e-6  # relative; A and A* may hold entries rounded to single precision
_NOISE_MARGIN = 10
_MOST_NOISE = 1e-2  # relative; a map that is further from linear has no adjoint
_SHORTEST = 1e-10  # of the longest row or column; shorter ones may be rounding alone


class _Probe(NamedTuple):
    """Random vectors, as columns, and their images under A or under A*."""

    operator: LinearOperator
    vectors: Array
    images: Array

    def noise(self) -> Array:
        """Return the images' rounding error, as the amount by which linearity fails."""
        other = _probe(self.operator, seed=0)
        combined = self.operator @ (0.7 * self.vectors + other.vectors)
        return combined - (0.7 * self.images + other.images)

    def balancing_weights(self) -> Array:
        """Return factors that bring the operator's rows to about the length of its longest."""
        lengths = np.abs(self.images).max(axis=1, keepdims=True)
        return 1 / np.maximum(lengths / (lengths.max() or 1), _SHORTEST)


def check_adjoint(name: str, operator: LinearOperator) -> None:
    """Raise ValueError unless ``rmatvec`` is the adjoint of ``matvec``, up to their rounding."""
    forward = _probe(operator, seed=1)
    if not np.isfinite(forward.images).all():
        raise ValueError(
            f"{name} must be finite, but a product with it is NaN or overflows double precision"
        )
    try:
        backward = _probe(operator.H, seed=2)
    except NotImplementedError:
        raise ValueError(f"the adjoint of {name} is missing: give it an rmatvec") from None
    except ValueError as error:
        raise ValueError(f"the adjoint of {name} is wrong: its rmatvec fails: {error}") from error
    if not np.isfinite(backward.images).all():
        raise ValueError(f"the adjoint of {name} is wrong: its rmatvec gives NaN or infinity")
    _compare(name, forward, backward, _MOST_NOISE)

    # A long column hides a fault in the others, and so does a long row. Balancing them magnifies
    # the rounding error too, without limit.
    by_columns = _probe(operator, seed=3, weights=backward.balancing_weights())
    _compare(name, by_columns, backward, np.inf)
    by_rows = _probe(operator.H, seed=4, weights=forward.balancing_weights())
    _compare(name, forward, by_rows, np.inf)


def _probe(operator: LinearOperator, seed: int, weights: Array | float = 1.0) -> _Probe:
    rng, shape = np.random.default_rng(seed), (_N_PROBES, operator.shape[1])
    rows = rng.standard_normal(shape)
    if operator.dtype.kind == "c":
        rows = rows + 1j * rng.standard_normal(shape)
    vectors = weights * rows.T  # column-major, as NumPy is slow to reduce many short rows
    with np.errstate(all="ignore"):
        return _Probe(operator, vectors, operator @ vectors)


def _compare(name: str, forward: _Probe, backward: _Probe, most_noise: float) -> None:
    """Compare the two inner products, relative to the size of their terms."""
    x, u = forward.vectors, backward.vectors
    if not (np.isfinite(forward.images).all() and np.isfinite(backward.images).all()):
        return  # balancing made it overflow

    def size(image: Array, adjoint_image: Array) -> float:
        return float(norm((u * image).ravel()) + norm((x * adjoint_image).ravel()))

    left = (u.conj() * forward.images).real.sum(axis=0)
    right = (x.conj() * backward.images).real.sum(axis=0)
    errors = np.abs(left - right)
    scale = size(forward.images, backward.images)
    if errors.max() <= _TOLERANCE * scale:
        return
    # The declared type does not tell the precision of the arithmetic, so that is measured.
    noise = size(forward.noise(), backward.noise())
    if errors.max() <= min(_NOISE_MARGIN * noise, most_noise * scale):
        return
    worst = errors.argmax()
    raise ValueError(
        f"the adjoint of {name} is wrong: for random x and u, <matvec(x), u> is {left[worst]:.7g} "
        f"but <x, rmatvec(u)> is {right[worst]:.7g}; rmatvec must apply the conjugate transpose"
    )
