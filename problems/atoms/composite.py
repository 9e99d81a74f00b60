"""Sums and unions of atomic sets."""

from abc import abstractmethod
from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense, inner
from gaugebench.numerics.subspaces import orthonormal
from gaugebench.problems.atoms.base import Atoms, best_indices
from gaugebench.problems.atoms.combinations import Combination, OnDemand, Split
from gaugebench.problems.atoms.splitting import douglas_rachford


class _Composite(Atoms):
    """A set whose gauge is a least value over the splittings x = x_1 + ... + x_k."""

    def __init__(self, *parts: Atoms) -> None:
        if not parts or not all(isinstance(part, Atoms) for part in parts):
            raise TypeError(f"{type(self).__name__} takes one or more Atoms, got {parts!r}")
        self.parts = parts

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        for part in self.parts:
            part.check(shape, dtype)

    def free_directions(self, shape: tuple[int, ...]) -> Array | None:
        stacks = [part.free_directions(shape) for part in self.parts]
        return orthonormal([d for stack in stacks if stack is not None for d in stack], 1.0)

    def free_rays(self, shape: tuple[int, ...]) -> Array | None:
        stacks = [part.free_rays(shape) for part in self.parts]
        rays = [ray for stack in stacks if stack is not None for ray in stack]
        return np.array(rays) if rays else None

    @property
    def bounded(self) -> bool:
        return all(part.bounded for part in self.parts)

    def split(self, x: Point) -> Split:
        """Return the components, one a part, that attain the gauge. Each part needs a prox."""
        x = np.asarray(dense(x), np.result_type(dense(x), float))
        count = len(self.parts)
        # selectors[k] * x is a stack of components with x in place k, and zeros elsewhere.
        selectors = np.eye(count).reshape((count, count) + (1,) * x.ndim)
        candidates = [Split(list(selector * x)) for selector in selectors]
        levels = [self.gauge(candidate) for candidate in candidates]
        if min(levels) > 0 and np.isfinite(x).all():
            estimate = min(levels)
            if estimate == inf:  # no part holds x alone; the polar inequality gives a scale
                support = self.penalised_support(x)
                estimate = inner(x, x) / support if support > 0 else 0.0
            found = self._search(x, estimate) if estimate > 0 else 0 * selectors[0] * x
            # What is missing from x may fit one part's cone alone, so each is offered it in turn.
            missing = x - found.sum(axis=0)
            for selector in selectors:
                candidates.append(Split(list(found + selector * missing)))
                levels.append(self.gauge(candidates[-1]))
        return candidates[int(np.argmin(levels))]

    def _known_level(self, x: Point) -> float | None:
        if not (isinstance(x, Split) and len(x.atoms) == len(self.parts)):
            return super()._known_level(x)
        return self._total([part.gauge(c) for part, c in zip(self.parts, x.atoms, strict=True)])

    def _decompose(self, x: Point) -> Combination | None:
        if not all(part.has_prox for part in self.parts):
            return super()._decompose(x)
        pairs = zip(self.parts, self.split(x).atoms, strict=True)
        attempts = [part._decomposition(component) for part, component in pairs]
        pieces = [piece for piece in attempts if piece is not None]
        if len(pieces) < len(self.parts):
            return super()._decompose(x)
        frees = [dense(piece.free) for piece in pieces if piece.free is not None]
        coefficients, atoms = self._join(pieces)
        return Combination(coefficients, atoms, sum(frees, np.zeros(x.shape)))

    @abstractmethod
    def _total(self, levels: list[float]) -> float:
        """Return the level of a splitting from its components' gauges."""

    @abstractmethod
    def _search(self, x: Array, size: float) -> Array:
        """Return stacked components that nearly add up to x, whose gauge is about ``size``."""

    @abstractmethod
    def _join(self, pieces: list[Combination]) -> tuple[Array, Sequence[Point]]:
        """Return the coefficients and atoms that the components' decompositions make."""


class Sum(_Composite):
    """The atoms a_1 + ... + a_k, one from each part or zero.

    The support function is the sum of the parts', and the gauge is their polar convolution
    (Fan et al., 2020, Proposition 7.3)::

        gauge(x) = min {max_i gauge_i(x_i) : x = x_1 + ... + x_k}

    Parameters
    ----------
    *parts : Atoms
        To give them different radii, scale them with `Transformed`.
    """

    def expose(self, z: Gradient) -> Array:
        atoms = [part.expose(z) for part in self.parts]
        return sum((dense(a) for a in atoms if not inner(z, a) < 0), np.zeros(z.shape))

    def support(self, z: Gradient) -> float:
        return sum(part.support(z) for part in self.parts)

    def penalised_support(self, z: Gradient) -> float:
        return sum(part.penalised_support(z) for part in self.parts)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        return side_by_side([part.span(z, tol, limit) for part in self.parts])

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        """Extend the sums part by part, keeping those whose score stays near enough to sigma(z)."""
        supports = [part.penalised_support(z) for part in self.parts]
        allowed = (1 - share + 1e-14) * sum(supports)  # the shortfall, with room for rounding
        faces = []
        choices = np.zeros((1, 0), int)  # a row for each sum, with its atom's index in each face
        shortfalls = np.zeros(1)
        for part, support in zip(self.parts, supports, strict=True):
            if support > 0:
                face = part._exposed(z, 1 - allowed / support, limit)
                scores = np.array([inner(z, atom) for atom in face])
                table = np.add.outer(shortfalls, scores.max() - scores)
                kept = np.argsort(table, axis=None, kind="stable")[: (table <= allowed).sum()]
                rows, columns = np.unravel_index(kept[:limit], table.shape)
                faces.append(face)
                choices = np.column_stack([choices[rows], columns])
                shortfalls = table[rows, columns]
        return _sums(faces, choices) if faces else []

    def _total(self, levels: list[float]) -> float:
        return float(np.max(levels))

    def _search(self, x: Array, size: float) -> Array:
        """Maximise t, subject to t x / ||x|| being a sum of points whose gauges are <= ``size``.

        The unknown w holds the flattened points, and then t.
        """
        count = len(self.parts)
        length = np.linalg.norm(x)
        direction = x.ravel() / length

        def prox(w: Array) -> Array:
            pairs = zip(self.parts, w[:-1].reshape(count, *x.shape), strict=True)
            return np.append([part.project(v, size) for part, v in pairs], w[-1].real + length)

        def project(w: Array) -> Array:
            points = w[:-1].reshape(count, -1)
            total = points.sum(axis=0)
            t = w[-1].real
            t += (inner(direction, total) - t) / (count + 1)
            return np.append(points + (t * direction - total) / count, t)

        start = project(np.append(np.zeros(count * x.size, x.dtype), length))
        w = douglas_rachford(prox, project, start)
        t = w[-1].real
        factor = length / t if t > 1e-9 * length else 0.0  # t = 0 if x is outside the atoms' cone
        return factor * w[:-1].reshape(count, *x.shape)

    def _join(self, pieces: list[Combination]) -> tuple[Array, Sequence[Point]]:
        """Lay each part's coefficients along one line, and cut it wherever an atom changes."""
        ends = [np.cumsum(piece.coefficients) for piece in pieces]
        cuts = np.unique(np.concatenate(ends))
        choices = np.column_stack([np.searchsorted(end, cuts) for end in ends])
        return np.diff(cuts, prepend=0), _sums([piece.atoms for piece in pieces], choices)


class Union(_Composite):
    """The atoms of all the parts.

    The support function is the largest of the parts', and the gauge is their sum convolution
    (Fan et al., 2020, Proposition 7.5)::

        gauge(x) = min {sum_i gauge_i(x_i) : x = x_1 + ... + x_k}

    Parameters
    ----------
    *parts : Atoms
    """

    def expose(self, z: Gradient) -> Point:
        return max((part.expose(z) for part in self.parts), key=lambda atom: inner(z, atom))

    def support(self, z: Gradient) -> float:
        return float(np.max([part.support(z) for part in self.parts]))

    def penalised_support(self, z: Gradient) -> float:
        return float(np.max([part.penalised_support(z) for part in self.parts]))

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        spans = [part.span(z, 1 - share, limit) for part, share in self._reaching(z, 1 - tol)]
        return side_by_side(spans) if spans else super().span(z, tol, limit)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        atoms = _chained([part._exposed(z, own, limit) for part, own in self._reaching(z, share)])
        scores = np.array([inner(z, atom) for atom in atoms])
        return OnDemand(atoms.__getitem__, best_indices(scores, 0, limit))

    def _reaching(self, z: Gradient, share: float) -> list[tuple[Atoms, float]]:
        """Return the parts that reach a share of sigma(z), with that as a share of their own."""
        supports = np.array([part.penalised_support(z) for part in self.parts])
        floor = share * supports.max()
        reaching = best_indices(supports, share, None)
        return [(self.parts[k], min(floor / supports[k], 1)) for k in reaching]

    def _total(self, levels: list[float]) -> float:
        return sum(levels)

    def _search(self, x: Array, size: float) -> Array:
        """Minimise the sum of the components' gauges, subject to their adding up to x."""
        count = len(self.parts)
        weight = inner(x, x) / size  # makes the prox move a point by about ||x||

        def prox(stack: Array) -> Array:
            return np.array([p.prox(v, weight) for p, v in zip(self.parts, stack, strict=True)])

        def project(stack: Array) -> Array:
            return stack + (x - stack.sum(axis=0)) / count

        return douglas_rachford(prox, project, np.array([x / count] * count))

    def _join(self, pieces: list[Combination]) -> tuple[Array, Sequence[Point]]:
        coefficients = np.concatenate([piece.coefficients for piece in pieces])
        return coefficients, _chained([piece.atoms for piece in pieces])


def side_by_side(spans: Sequence[LinearOperator]) -> LinearOperator:
    """Join maps into one with all their columns."""
    ends = np.cumsum([span.shape[1] for span in spans])

    def combine(coefficients: Array) -> Array:
        pieces = zip(spans, np.split(coefficients.ravel(), ends[:-1]), strict=True)
        return np.asarray(sum(span.matvec(piece) for span, piece in pieces))

    def correlate(flat: Array) -> Array:
        return np.concatenate([span.rmatvec(flat.ravel()) for span in spans])

    dtype = np.result_type(*(span.dtype for span in spans))
    return LinearOperator((spans[0].shape[0], ends[-1]), combine, correlate, dtype=dtype)


def _sums(lists: Sequence[Sequence[Point]], choices: Array) -> OnDemand:
    """Add up one atom from each list for each row of choices; past a list's end is zero."""

    def build(row: Array) -> Array:
        chosen = zip(lists, row, strict=True)
        return np.asarray(sum(dense(atoms[k]) for atoms, k in chosen if k < len(atoms)))

    return OnDemand(build, choices)


def _chained(lists: Sequence[Sequence[Point]]) -> OnDemand:
    """Join lists of atoms end to end, without building the atoms."""
    places = [(atoms, k) for atoms in lists for k in range(len(atoms))]
    return OnDemand(lambda place: place[0][place[1]], places)
