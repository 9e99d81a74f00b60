"""Atomic sets made of finitely many blocks."""

from abc import abstractmethod
from collections.abc import Sequence
from math import inf, prod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Operator
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms import oracle
from gaugebench.problems.atoms.base import Atoms, best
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
        sizes, norm = np.abs(y), norm or self.norm
        if self.starts is None:
            return sizes
        norms, filled = np.zeros(self.starts.size - 1), np.diff(self.starts) > 0
        reduce = np.maximum if norm == inf else np.add
        norms[filled] = reduce.reduceat(sizes**2 if norm == 2 else sizes, self.starts[:-1][filled])
        return np.sqrt(norms) if norm == 2 else norms

    def scores(self, z: Gradient) -> Array:
        """Return, for each block, the largest <a, z> among its atoms."""
        return self.block_norms(self.analyse(z), 1 if self.norm == inf else 2)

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
            units = np.eye(entries.size, latent.size, entries[0] if entries.size else 0)
            images = [operator.apply(self.synthesise(unit, operator.shape)) for unit in units]
            if images:
                gram = np.conj(images) @ np.transpose(images)
                bounds[block] = np.linalg.eigvalsh(gram)[-1]
                if self.norm == inf:
                    bounds[block] = min(entries.size * bounds[block], np.abs(gram).sum())
        return bounds

    def expose(self, z: Gradient) -> Array:
        return self.block_atom(int(np.argmax(self.scores(z))), z)

    def support(self, z: Gradient) -> float:
        return float(self.scores(z).max(initial=0.0))

    def gauge(self, x: Point) -> float:
        return float(self.magnitudes(x).sum())

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        blocks = best(self.scores(z), 1 - tol, limit)
        entries = np.concatenate([np.empty(0, int), *map(self._entries, blocks)])
        latent, shape = self.analyse(z), z.shape

        def combine(coefficients: Array) -> Array:
            y = np.zeros(latent.size, np.result_type(latent, coefficients))
            y[entries] = coefficients.ravel()
            return self.synthesise(y, shape).ravel()

        def correlate(flat: Array) -> Array:
            return self.analyse(flat.reshape(shape))[entries]

        return LinearOperator((prod(shape), entries.size), combine, correlate, dtype=latent.dtype)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        z = dense(z).copy()
        return OnDemand(lambda block: self.block_atom(block, z), best(self.scores(z), share, limit))

    def _decompose(self, x: Point) -> Combination | None:
        y, shape = self.latent(x), x.shape
        if not np.isfinite(y).all():
            return None
        magnitudes = self.block_norms(y)
        used = np.flatnonzero(magnitudes)
        atoms = OnDemand(lambda block: self.synthesise(self._unit(y, block), shape), used)
        free = oracle.along(self.free_directions(shape), dense(x))
        return Combination(magnitudes[used], atoms, free)

    def _entries(self, block: int) -> Array:
        return np.arange(*((block, block + 1) if self.starts is None else self.starts[block:][:2]))

    def _unit(self, y: Array, block: int, signs: bool = False) -> Array:
        """Keep one block of y, or of its signs, at norm one. A zero block turns into any atom."""
        entries, unit = self._entries(block), np.zeros(y.size, np.result_type(y, float))
        if entries.size:
            piece = y[entries] if y[entries].any() else np.ones(entries.size)
            piece = np.sign(piece) if signs or entries.size == 1 else piece
            unit[entries] = piece / np.linalg.norm(piece, self.norm)
        return unit
