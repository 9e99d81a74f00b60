"""Atomic sets made of finitely many blocks."""

from abc import abstractmethod
from collections.abc import Sequence
from math import inf, prod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms.base import Atoms, best_indices
from gaugebench.problems.atoms.combinations import Combination, OnDemand


class Blocks(Atoms):
    """Atoms in finitely many blocks (a signed pair, a group): what is screened or sparsified.

    A point is x = B y plus a free part, where the *latent* vector y is cut into blocks. The atoms
    are the B y for which y has norm one and lies in one block.

    Attributes
    ----------
    starts : integer array or None
        Block g is ``y[starts[g]:starts[g + 1]]``. None means one entry a block.
    norm : 2 or inf
        The norm within a block.
    """

    starts: Array | None = None
    norm: float = 2

    @abstractmethod
    def analyse(self, z: Gradient) -> Array:
        """Return B^H z."""

    @abstractmethod
    def synthesise(self, y: Array, shape: tuple[int, ...]) -> Array:
        """Return B y."""

    @abstractmethod
    def latent(self, x: Point) -> Array:
        """Return the y with the least sum of block norms that gives x; all infinite if none."""

    def block_norms(self, y: Array, norm: float | None = None) -> Array:
        """Return each block's 1-, 2- or inf-norm; by default, the one that measures atoms."""
        sizes = np.abs(y)
        if self.starts is None:
            return sizes
        if norm is None:
            norm = self.norm
        norms = np.zeros(self.starts.size - 1)
        nonempty = np.diff(self.starts) > 0
        starts = self.starts[:-1][nonempty]
        if norm == 1:
            norms[nonempty] = np.add.reduceat(sizes, starts)
        elif norm == 2:
            norms[nonempty] = np.sqrt(np.add.reduceat(sizes**2, starts))
        else:
            norms[nonempty] = np.maximum.reduceat(sizes, starts)
        return norms

    def scores(self, z: Gradient) -> Array:
        """Return, for each block, the largest <a, z> among its atoms."""
        dual_norm = 1 if self.norm == inf else 2
        return self.block_norms(self.analyse(z), dual_norm)

    def magnitudes(self, x: Point) -> Array:
        """Return each block's coefficient in a decomposition of x that attains the gauge."""
        return self.block_norms(self.latent(x))

    def block_atom(self, block: int, z: Gradient) -> Array:
        """Return the atom of one block that maximises <a, z>."""
        return self.synthesise(self.latent_atom(block, z), z.shape)

    def latent_atom(self, block: int, z: Gradient) -> Array:
        """Return the latent vector of `block_atom`."""
        return self._unit(self.analyse(z), block, signs=self.norm == inf)

    def coordinates(self, kept: Array, shape: tuple[int, ...]) -> Array:
        """Mark the flat entries of x that free directions or the blocks marked ``kept`` touch."""
        return np.ones(prod(shape), bool)

    def squared_images(self, operator: Operator) -> Array:
        """Bound ||A a||^2 over each block's atoms; exactly, unless a block has the inf-norm."""
        latent = self.analyse(np.zeros(operator.shape))
        bounds = np.zeros(self.block_norms(latent).size)
        for block in range(bounds.size):
            entries = self._entries(block)
            if entries.size == 0:
                continue
            units = np.eye(entries.size, latent.size, entries[0])
            images = [operator.apply(self.synthesise(unit, operator.shape)) for unit in units]
            gram = np.conj(images) @ np.transpose(images)
            bounds[block] = np.linalg.eigvalsh(gram)[-1]
            if self.norm == inf:  # two bounds on y^H gram y over the cube
                bounds[block] = min(entries.size * bounds[block], np.abs(gram).sum())
        return bounds

    def expose(self, z: Gradient) -> Array:
        return self.block_atom(int(np.argmax(self.scores(z))), z)

    def support(self, z: Gradient) -> float:
        return float(self.scores(z).max(initial=0.0))

    def gauge(self, x: Point) -> float:
        return float(self.magnitudes(x).sum())

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        blocks = best_indices(self.scores(z), 1 - tol, limit)
        entries = np.concatenate([np.empty(0, int), *map(self._entries, blocks)])
        latent = self.analyse(z)
        shape = z.shape

        def combine(coefficients: Array) -> Array:
            y = np.zeros(latent.size, np.result_type(latent, coefficients))
            y[entries] = coefficients.ravel()
            return self.synthesise(y, shape).ravel()

        def correlate(flat: Array) -> Array:
            return self.analyse(flat.reshape(shape))[entries]

        return LinearOperator((prod(shape), entries.size), combine, correlate, dtype=latent.dtype)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        z = dense(z).copy()  # the caller may change z before it looks at the atoms
        blocks = best_indices(self.scores(z), share, limit)
        return OnDemand(lambda block: self.block_atom(block, z), blocks)

    def _decompose(self, x: Point) -> Combination | None:
        y = self.latent(x)
        shape = x.shape
        if not np.isfinite(y).all():
            return None
        magnitudes = self.block_norms(y)
        used = np.flatnonzero(magnitudes)
        atoms = OnDemand(lambda block: self.synthesise(self._unit(y, block), shape), used)
        free = along(self.free_directions(shape), dense(x))
        return Combination(magnitudes[used], atoms, free)

    def _entries(self, block: int) -> Array:
        """Return the indices of a block's entries in the latent vector."""
        if self.starts is None:
            return np.arange(block, block + 1)
        return np.arange(self.starts[block], self.starts[block + 1])

    def _unit(self, y: Array, block: int, signs: bool = False) -> Array:
        """Keep one block of y, or of its signs, at norm one. A zero block turns into any atom."""
        entries = self._entries(block)
        unit = np.zeros(y.size, np.result_type(y, float))
        if entries.size:
            piece = y[entries] if y[entries].any() else np.ones(entries.size)
            if signs or entries.size == 1:
                piece = np.sign(piece)
            unit[entries] = piece / np.linalg.norm(piece, self.norm)
        return unit
