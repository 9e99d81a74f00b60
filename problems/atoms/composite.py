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
from gaugebench.problems.atoms.base import Atoms, best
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

    @property
    def bounded(self) -> bool:
        return all(part.bounded for part in self.parts)

    def split(self, x: Point) -> Split:
        """Return the components, one a part, that attain the gauge. Each part needs a prox."""
        x = np.asarray(dense(x), np.result_type(dense(x), float))
        shares = np.eye(len(self.parts)).reshape(len(self.parts), -1, *[1] * x.ndim)
        candidates = [Split(list(share * x)) for share in shares]
        levels = [self.gauge(candidate) for candidate in candidates]
        if min(levels) > 0 and np.isfinite(x).all():
            size = min(levels) if min(levels) < inf else inner(x, x) / (self.support(x) or inf)
            found = self._search(x, size) if size > 0 else 0 * shares[0] * x
            # What is missing from x may fit one part's cone alone, so each is offered it in turn.
            candidates += [Split(list(found + s * (x - found.sum(axis=0)))) for s in shares]
            levels += [self.gauge(candidate) for candidate in candidates[len(shares) :]]
        return candidates[int(np.argmin(levels))]

    def _known_level(self, x: Point) -> float | None:
        if not (isinstance(x, Split) and len(x.atoms) == len(self.parts)):
            return super()._known_level(x)
        return self._total([part.gauge(c) for part, c in zip(self.parts, x.atoms, strict=True)])

    def _decompose(self, x: Point) -> Combination | None:
        if not all(part.has_prox for part in self.parts):
            return super()._decompose(x)
        pairs = zip(self.parts, self.split(x).atoms, strict=True)
        pieces = [found for part, c in pairs if (found := part._decomposition(c)) is not None]
        if len(pieces) < len(self.parts):
            return super()._decompose(x)
        frees = [dense(piece.free) for piece in pieces if piece.free is not None]
        return Combination(*self._join(pieces), sum(frees, np.zeros(x.shape)))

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
    """The atoms a_1 + ... + a_k, one from each part or zero, with gauge min max_i gauge_i(x_i).

    The support function is the sum of the parts' (Fan et al., 2020, section 7.2). To give the
    parts different radii, scale them with `Transformed`.

    Parameters
    ----------
    *parts : Atoms
    """

    def expose(self, z: Gradient) -> Array:
        atoms = [part.expose(z) for part in self.parts]
        return sum((dense(a) for a in atoms if not inner(z, a) < 0), np.zeros(z.shape))

    def support(self, z: Gradient) -> float:
        return sum(part.support(z) for part in self.parts)

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        return side_by_side([part.span(z, tol, limit) for part in self.parts])

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        supports = [part.support(z) for part in self.parts]
        allowed, shortfalls = (1 - share + 1e-14) * sum(supports), np.zeros(1)
        choices, faces = np.zeros((1, 0), int), []
        for part, support in zip(self.parts, supports, strict=True):
            if support > 0:
                faces.append(part._exposed(z, 1 - allowed / support, limit))
                scores = np.array([inner(z, atom) for atom in faces[-1]])
                table = np.add.outer(shortfalls, scores.max() - scores)
                kept = np.argsort(table, axis=None, kind="stable")[: (table <= allowed).sum()]
                rows, columns = np.unravel_index(kept[:limit], table.shape)
                choices, shortfalls = (
                    np.column_stack([choices[rows], columns]),
                    table[rows, columns],
                )
        return _sums(faces, choices) if faces else []

    def _total(self, levels: list[float]) -> float:
        return float(np.max(levels))

    def _search(self, x: Array, size: float) -> Array:
        """Maximise s, subject to s x being a sum of points in the parts' balls of that size."""
        count, length = len(self.parts), np.linalg.norm(x)

        def prox(w: Array) -> Array:
            pairs = zip(self.parts, w[:-1].reshape(count, *x.shape), strict=True)
            return np.append([part.project(v, size) for part, v in pairs], w[-1].real + length)

        def project(w: Array) -> Array:
            stack, reach, heading = w[:-1].reshape(count, -1), w[-1].real, x.ravel() / length
            reach += (inner(heading, stack.sum(axis=0)) - reach) / (count + 1)
            return np.append(stack + (reach * heading - stack.sum(axis=0)) / count, reach)

        found = douglas_rachford(
            prox, project, project(np.append(np.zeros(count * x.size, x.dtype), length))
        )
        factor = length / found[-1].real if found[-1].real > 1e-9 * length else 0.0
        return factor * found[:-1].reshape(count, *x.shape)

    def _join(self, pieces: list[Combination]) -> tuple[Array, Sequence[Point]]:
        """Lay each part's coefficients along one line, and cut it wherever an atom changes."""
        ends = [np.cumsum(piece.coefficients) for piece in pieces]
        cuts = np.unique(np.concatenate(ends))
        choices = np.column_stack([np.searchsorted(end, cuts) for end in ends])
        return np.diff(cuts, prepend=0), _sums([piece.atoms for piece in pieces], choices)


class Union(_Composite):
    """The atoms of all the parts, with gauge min sum_i gauge_i(x_i).

    The support function is the largest of the parts' (Fan et al., 2020, section 7.5).

    Parameters
    ----------
    *parts : Atoms
    """

    def expose(self, z: Gradient) -> Point:
        return max((part.expose(z) for part in self.parts), key=lambda atom: inner(z, atom))

    def support(self, z: Gradient) -> float:
        return float(np.max([part.support(z) for part in self.parts]))

    def span(self, z: Gradient, tol: float = 1e-9, limit: int | None = None) -> LinearOperator:
        spans = [part.span(z, 1 - share, limit) for part, share in self._reaching(z, 1 - tol)]
        return side_by_side(spans) if spans else super().span(z, tol, limit)

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        atoms = _chained([part._exposed(z, own, limit) for part, own in self._reaching(z, share)])
        return OnDemand(atoms.__getitem__, best(np.array([inner(z, a) for a in atoms]), 0, limit))

    def _reaching(self, z: Gradient, share: float) -> list[tuple[Atoms, float]]:
        """Return the parts that reach a share of sigma(z), with that as a share of their own."""
        supports = np.array([part.support(z) for part in self.parts])
        floor = share * supports.max()
        return [(self.parts[k], min(floor / supports[k], 1)) for k in best(supports, share, None)]

    def _total(self, levels: list[float]) -> float:
        return sum(levels)

    def _search(self, x: Array, size: float) -> Array:
        count, weight = len(self.parts), inner(x, x) / size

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
    places = [(atoms, k) for atoms in lists for k in range(len(atoms))]
    return OnDemand(lambda place: place[0][place[1]], places)
