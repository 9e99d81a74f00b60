"""The prox of each simple gauge at one point v, as a function of its weight, with derivatives.

As the weight rises the prox's gauge, its *level*, falls along a convex broken line. The prox's
Jacobian in v is P P', where the columns of P span the *face* that the prox lies on.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.factorisations import check_time_for_svd
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.owl import OWL, clusters
from gaugebench.problems.atoms.total_variation import TotalVariation, plateaus
from gaugebench.problems.prox.latent_groups import dykstra


class Shrinkage(ABC):
    """The prox of weight * gauge at v, for the weight that `shrink` was last given.

    Attributes
    ----------
    level : float
        The gauge of the prox.
    normal : array
        The gradient q of the gauge along the columns of P. The level falls at the rate ||q||^2.
    """

    level: float
    normal: Array

    @abstractmethod
    def shrink(self, weight: float) -> None:
        """Set the weight, and find the level and the normal."""

    @abstractmethod
    def point(self) -> Array:
        """Return the prox, flattened."""

    @abstractmethod
    def face(self) -> Any:
        """Return P', as a sparse matrix or a `LinearOperator`."""


class _Entries(Shrinkage):
    """Soft thresholding. The face is the support."""

    def __init__(self, atoms: L1, v: Array) -> None:
        self._v = atoms.allowed_part(v).ravel()
        self._sizes = np.abs(self._v)
        self._weights = atoms.flat_weights(v.size)
        self._is_free = (self._weights == 0) & (not atoms.nonnegative)

    def shrink(self, weight: float) -> None:
        self._support = np.flatnonzero((self._sizes > weight * self._weights) | self._is_free)
        self.normal = (np.sign(self._v[self._support])) * self._weights[self._support]
        self._values = self._v[self._support] - weight * self.normal
        self.level = float(self.normal @ self._values)

    def point(self) -> Array:
        return _scattered(self._values, self._support, self._v.size)

    def face(self) -> Any:
        count = self._support.size
        return _rows(np.ones(count), self._support, np.ones(count, int), self._v.size)


class _Blocks(Shrinkage):
    """A group that keeps the share s of its length has the Jacobian s I + (1 - s) u u'.

    Here u is its direction. So P has a column for each of its entries, and one for u.
    """

    def __init__(self, atoms: Groups, v: Array) -> None:
        self._size = v.size
        self._atoms = atoms
        self._lengths = np.diff(atoms.starts)
        self._latent = atoms.analyse(v)
        self._norms = atoms.block_norms(self._latent)

    def shrink(self, weight: float) -> None:
        is_kept = self._norms > weight
        norms, self._kept_lengths = self._norms[is_kept], self._lengths[is_kept]
        members = np.flatnonzero(np.repeat(is_kept, self._lengths))
        self._support = self._atoms.indices[members]
        self._shares = np.repeat(1 - weight / norms, self._kept_lengths)
        self._values = self._shares * self._latent[members]
        self._directions = self._latent[members] / np.repeat(norms, self._kept_lengths)
        along_entries = np.sqrt(self._shares) * self._directions
        self.normal = np.concatenate([along_entries, np.sqrt(weight / norms)])
        self.level = float((norms - weight).sum())

    def point(self) -> Array:
        return _scattered(self._values, self._support, self._size)

    def face(self) -> Any:
        radial = np.sqrt(1 - self._shares) * self._directions
        values = np.concatenate([np.sqrt(self._shares), radial])
        lengths = np.concatenate([np.ones(self._support.size, int), self._kept_lengths])
        return _rows(values, np.tile(self._support, 2), lengths, self._size)


class _Cubes(Shrinkage):
    """Under the inf-norm, a group is clipped at a height. The clipped entries move together.

    So P has a column for each entry below the height, and one for the signs of the others.
    """

    def __init__(self, atoms: Groups, v: Array) -> None:
        self._atoms = atoms
        self._v = v

    def shrink(self, weight: float) -> None:
        atoms = self._atoms
        # The groups are disjoint, so one sweep is exact.
        self._latent = dykstra(self._v, atoms.indices, atoms.starts, weight, np.inf, max_sweeps=1)
        heights = atoms.block_norms(self._latent)
        ceilings = np.repeat(heights, np.diff(atoms.starts))
        self._below = np.flatnonzero(np.abs(self._latent) < ceilings)
        is_clipped = (np.abs(self._latent) == ceilings) & (ceilings > 0)
        self._clipped = np.flatnonzero(is_clipped)
        self._counts = atoms.block_norms(is_clipped.astype(float), 1)[heights > 0].astype(int)
        self.normal = np.concatenate([np.zeros(self._below.size), self._counts**-0.5])
        self.level = float(heights.sum())

    def point(self) -> Array:
        return _scattered(self._latent, self._atoms.indices, self._v.size)

    def face(self) -> Any:
        signs = np.sign(self._latent[self._clipped]) * np.repeat(self._counts**-0.5, self._counts)
        values = np.concatenate([np.ones(self._below.size), signs])
        places = self._atoms.indices[np.concatenate([self._below, self._clipped])]
        lengths = np.concatenate([np.ones(self._below.size, int), self._counts])
        return _rows(values, places, lengths, self._v.size)


class _Clusters(Shrinkage):
    """OWL pools the sorted magnitudes. On the face, the entries of a cluster move together."""

    def __init__(self, atoms: OWL, v: Array) -> None:
        self._v = v.ravel()
        self._weights = atoms.weights
        self._order = np.argsort(-np.abs(self._v))
        self._sizes = np.abs(self._v[self._order])

    def shrink(self, weight: float) -> None:
        self._kept, self._lengths, self.normal = clusters(self._sizes, self._weights, weight)
        self._support = self._order[: self._kept.size]
        self.level = float(self._weights[: self._kept.size] @ self._kept)

    def point(self) -> Array:
        return _scattered(np.sign(self._v[self._support]) * self._kept, self._support, self._v.size)

    def face(self) -> Any:
        values = np.sign(self._v[self._support]) * np.repeat(self._lengths**-0.5, self._lengths)
        return _rows(values, self._support, self._lengths, self._v.size)


class _Plateaus(Shrinkage):
    """Total variation leaves plateaus. On the face, the entries of each move together."""

    def __init__(self, atoms: TotalVariation, v: Array) -> None:
        self._atoms = atoms
        self._v = v

    def shrink(self, weight: float) -> None:
        self._x = self._atoms.prox(self._v, weight)
        self.level, self._lengths, self.normal = plateaus(self._x)

    def point(self) -> Array:
        return self._x

    def face(self) -> Any:
        values = np.repeat(self._lengths**-0.5, self._lengths)
        return _rows(values, np.arange(values.size), self._lengths, values.size)


class _SingularValues(Shrinkage):
    """Soft thresholding of the singular values s to f. P is the Jacobian's symmetric root.

    In the singular vectors' basis, the Jacobian multiplies a change's symmetric part by
    (f_i - f_j) / (s_i - s_j), its skew part by (f_i + f_j) / (s_i + s_j), and what lies outside
    the square by f_i / s_i. These vanish unless i or j is among the values that are kept.
    """

    def __init__(self, atoms: Nuclear, v: Array) -> None:
        self._shape = v.shape
        check_time_for_svd(v.shape)
        left, self._values, right = np.linalg.svd(self._wide(v), full_matrices=False)
        self._left, self._right = left, right.T

    def shrink(self, weight: float) -> None:
        self._kept = np.maximum(self._values - weight, 0)
        self._rank = int(np.count_nonzero(self._kept))
        self.level = float(self._kept.sum())
        self.normal = self._with_values(np.ones(self._rank))

    def point(self) -> Array:
        return self._with_values(self._kept[: self._rank])

    def face(self) -> Any:
        rank, s, f, U, V = self._rank, self._values, self._kept, self._left, self._right
        s_kept, f_kept = s[:rank, None], f[:rank, None]
        symmetric = np.ones((rank, s.size))
        symmetric[:, rank:] = np.sqrt(f_kept / (s_kept - s[rank:]))
        skew = np.sqrt((f_kept + f) / (s_kept + s))
        direct, crossed = (symmetric + skew) / 2, (symmetric - skew) / 2
        outside = np.sqrt(f_kept / s_kept)

        def root(flat: Array) -> Array:
            change = self._wide(flat.reshape(self._shape))
            top = U[:, :rank].T @ change
            rows, columns = top @ V, (change @ V[:, :rank]).T @ U  # of U' change V
            new_rows = (direct * rows + crossed * columns - outside * rows) @ V.T + outside * top
            new_columns = U[:, rank:] @ (direct * columns + crossed * rows)[:, rank:].T
            return self._wide(U[:, :rank] @ new_rows + new_columns @ V[:, :rank].T).ravel()

        return LinearOperator((self.normal.size,) * 2, root, root, dtype=float)

    def _with_values(self, values: Array) -> Array:
        left, right = self._left[:, : values.size], self._right[:, : values.size]
        return self._wide((left * values) @ right.T).ravel()

    def _wide(self, matrix: Array) -> Array:
        """Transpose if v is tall."""
        return matrix.T if self._shape[0] > self._shape[1] else matrix


_KINDS: dict[type, Any] = {
    L1: _Entries,
    Groups: _Blocks,
    OWL: _Clusters,
    TotalVariation: _Plateaus,
    Nuclear: _SingularValues,
}


def shrinkage(atoms: Atoms, v: Array) -> Shrinkage:
    """Prepare the prox of a `Part`'s atoms at v."""
    if isinstance(atoms, Groups) and atoms.norm == np.inf:
        return _Cubes(atoms, v)
    return _KINDS[type(atoms)](atoms, v)


def _scattered(values: Array, places: Array, size: int) -> Array:
    x = np.zeros(size)
    x[places] = values
    return x


def _rows(values: Array, places: Array, lengths: Array, size: int) -> sparse.csr_array:
    """Return the sparse matrix whose rows take these many of the values in turn."""
    starts = np.append(0, np.cumsum(lengths))
    return sparse.csr_array((values, places, starts), (lengths.size, size))
