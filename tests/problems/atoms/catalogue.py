"""Every kind of atomic set at a small size, each with its gauge written out for cvxpy."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pywt
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb


def gaussian(rng, shape, dtype=float):
    real, imaginary = rng.standard_normal((2, *shape))
    return real + 1j * imaginary if dtype is complex else real


@dataclass(frozen=True)
class Entry:
    """``model(x)`` returns an expression and constraints, whose least value is the gauge of x."""

    atoms: gb.Atoms
    shape: tuple
    model: Callable
    dtype: type = float
    domain: Callable = lambda x: x

    def direction(self, rng):
        z = gaussian(rng, self.shape, self.dtype)
        if (free := self.atoms.free_directions(self.shape)) is not None:
            z = z - sum(np.vdot(d, z) * d for d in free)
        return z if self.atoms.bounded else z - 3 * np.eye(len(z)) + 2 * PATH

    def point(self, rng):
        return self.domain(gaussian(rng, self.shape, self.dtype))

    def variable(self):
        return cp.Variable(self.shape, complex=self.dtype is complex)


def minimise(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver="CLARABEL")
    return problem.value


def like(x, shape):
    return cp.Variable(shape, complex=x.is_complex())


def flat(x):
    return cp.vec(x, order="C")


def l1(weights=1.0):
    return lambda x: (cp.sum(cp.multiply(weights, cp.abs(x))), [])


def tv(x):
    return cp.norm1(cp.diff(x)), []


def nuclear(x):
    return cp.normNuc(x), []


def owl(weights):
    drops = -np.diff(weights, append=0)
    return lambda x: (
        sum(drop * cp.sum_largest(cp.abs(x), k + 1) for k, drop in enumerate(drops) if drop),
        [],
    )


def groups(members, norm):
    def model(x):
        filled = [group for group in members if len(group)]
        pieces = [like(x, len(group)) for group in filled]
        total = sum(np.eye(x.size)[:, g] @ y for g, y in zip(filled, pieces, strict=True))
        return sum(cp.norm(cp.abs(y), norm) for y in pieces), [total == flat(x)]

    return model


def trace(weight):
    def model(x):
        y = cp.Variable(x.shape, **{"hermitian" if x.is_complex() else "symmetric": True})
        level = cp.trace(weight @ y)
        return cp.real(level) if x.is_complex() else level, [y >> 0, y == x]

    return model


def sinusoids(x):
    n = x.size
    block = cp.Variable((n + 1, n + 1), hermitian=True)
    toeplitz = block[: n - 1, : n - 1] == block[1:n, 1:n]
    return cp.real(block[0, 0] + block[n, n]) / 2, [block >> 0, toeplitz, block[:n, n] == x]


def image(inner, matrix, shape=None):
    def model(x):
        y = like(x, shape or matrix.shape[1])
        level, constraints = inner(y)
        return level, [*constraints, matrix @ flat(y) == flat(x)]

    return model


def splitting(total, *models):
    def model(x):
        pieces = [like(x, x.shape) for _ in models]
        levels, lists = zip(*(m(y) for m, y in zip(models, pieces, strict=True)), strict=True)
        return total(cp.hstack(levels)), [sum(pieces) == x, *(c for own in lists for c in own)]

    return model


def orthant(weights):
    return lambda x: (weights @ x, [x >= 0])


def hull(vertices):
    def model(x):
        shares = cp.Variable(vertices.shape[1], nonneg=True)
        return cp.sum(shares), [vertices @ shares == x]

    return model


class Vertices(gb.Atoms):
    """A user's polytope: the columns of a matrix, without their negatives."""

    def __init__(self, columns):
        self.columns = columns

    def expose(self, z):
        return self.columns[:, np.argmax(z @ self.columns)]


class CubicBall(gb.Atoms):
    """A user's curved set: the unit sphere of the 3-norm."""

    def expose(self, z):
        atom = np.sign(z) * np.sqrt(np.abs(z)) if z.any() else np.ones(z.shape)
        return atom / np.linalg.norm(atom, 3)


def gram(x):
    return x[:, :2] @ x[:, :2].conj().T


_rng = np.random.default_rng(0)
WEIGHTS = np.array([1, 0.5, 0, 2, 30, 0.1])
POSITIVE = np.array([1, 0.5, 0.7, 2, 3, 0.4])
FALLING = np.array([3, 2, 2, 1, 0.5, 0])
WIDE, TALL, SQUARE = (_rng.standard_normal(shape) for shape in [(5, 9), (6, 3), (6, 6)])
WIDE[:, 1], WIDE[:, 2] = 0, -WIDE[:, 3]
PHASED = gaussian(_rng, (4, 6), complex)
ORTHOGONAL = np.linalg.qr(TALL)[0]
CORNERS = np.hstack([_rng.standard_normal((4, 8)), np.eye(4), -np.ones((4, 1))])
METRIC = SQUARE[:4] @ SQUARE[:4].T
PATH = np.diff(np.eye(4), axis=0).T @ np.diff(np.eye(4), axis=0)  # a graph Laplacian
DISJOINT, CHAIN = [[0, 3], [], [1, 2, 5], [4]], [[0, 1, 2], [2, 3], [], [3, 4, 5], [5, 0], [2, 3]]
COSINES = fft.idct(np.eye(6), axis=0, norm="ortho")
COSINES_2D = np.kron(*(fft.idct(np.eye(n), axis=0, norm="ortho") for n in (3, 4)))
HAAR = np.hstack(pywt.wavedec(np.eye(8), "haar", "periodization"))
_l1, _dct = gb.L1(), gb.Transformed(gb.L1(), "dct")

CATALOGUE = {
    "l1": Entry(_l1, (6,), l1()),
    "l1 weighted": Entry(gb.L1(WEIGHTS), (6,), l1(WEIGHTS)),
    "l1 nonnegative": Entry(gb.L1(POSITIVE, nonnegative=True), (6,), orthant(POSITIVE), float, abs),
    "union with an orthant": Entry(
        gb.Union(gb.L1(POSITIVE, nonnegative=True), _dct),
        (6,),
        splitting(cp.sum, orthant(POSITIVE), image(l1(), COSINES)),
    ),
    "l1 complex": Entry(_l1, (2, 3), l1(), complex),
    "dictionary wide": Entry(gb.Dictionary(WIDE), (5,), image(l1(), WIDE)),
    "dictionary tall": Entry(
        gb.Dictionary(sparse.csr_array(TALL)),
        (6,),
        image(l1(), TALL),
        float,
        lambda x: TALL @ x[:3],
    ),
    "dictionary orthogonal": Entry(
        gb.Dictionary(2 * ORTHOGONAL),
        (6,),
        image(l1(), 2 * ORTHOGONAL),
        float,
        lambda x: TALL @ x[:3],
    ),
    "dictionary complex": Entry(gb.Dictionary(PHASED), (4,), image(l1(), PHASED), complex),
    "groups": Entry(gb.Groups(DISJOINT), (6,), groups(DISJOINT, 2)),
    "groups inf": Entry(gb.Groups(DISJOINT, np.inf), (6,), groups(DISJOINT, "inf")),
    "groups overlapping": Entry(
        gb.Groups(CHAIN), (7,), groups(CHAIN, 2), float, lambda x: x * (np.arange(7) < 6)
    ),
    "groups overlapping inf": Entry(gb.Groups(CHAIN, np.inf), (6,), groups(CHAIN, "inf")),
    "groups complex": Entry(gb.Groups(CHAIN), (2, 3), groups(CHAIN, 2), complex),
    "total variation": Entry(gb.TotalVariation(), (7,), tv),
    "owl": Entry(gb.OWL(FALLING), (6,), owl(FALLING)),
    "nuclear": Entry(gb.Nuclear(), (3, 4), nuclear),
    "nuclear complex": Entry(gb.Nuclear(), (3, 2), nuclear, complex),
    "trace": Entry(gb.Trace(), (4, 4), trace(np.eye(4)), float, gram),
    "trace complex": Entry(gb.Trace(), (3, 3), trace(np.eye(3)), complex, gram),
    "trace weighted": Entry(gb.Trace(METRIC), (4, 4), trace(METRIC), float, gram),
    "trace laplacian": Entry(gb.Trace(sparse.csr_array(PATH)), (4, 4), trace(PATH), float, gram),
    "sinusoids": Entry(gb.Sinusoids(), (6,), sinusoids, complex),
    "sinusoids real": Entry(gb.Sinusoids(), (5,), sinusoids),
    "dct": Entry(_dct, (3, 4), image(l1(), COSINES_2D)),
    "haar": Entry(gb.Transformed(_l1, "haar"), (8,), image(l1(), HAAR)),
    "scaled": Entry(gb.Transformed(gb.Nuclear(), 4), (3, 2), lambda x: (cp.normNuc(x) / 4, [])),
    "operator": Entry(
        gb.Transformed(gb.TotalVariation(), aslinearoperator(SQUARE)), (6,), image(tv, SQUARE)
    ),
    "operator wide": Entry(
        gb.Transformed(gb.Nuclear(), WIDE, shape=(3, 3)), (5,), image(nuclear, WIDE, (3, 3))
    ),
    "sum": Entry(
        gb.Sum(_l1, gb.Nuclear(), _dct),
        (3, 4),
        splitting(cp.max, l1(), nuclear, image(l1(), COSINES_2D)),
    ),
    "sum free": Entry(gb.Sum(gb.TotalVariation(), _l1), (6,), splitting(cp.max, tv, l1())),
    "sum of cones": Entry(
        gb.Sum(gb.Trace(), _l1), (3, 3), splitting(cp.max, trace(np.eye(3)), l1())
    ),
    "union": Entry(gb.Union(_l1, _dct), (6,), splitting(cp.sum, l1(), image(l1(), COSINES))),
    "union of matrices": Entry(
        gb.Union(gb.Transformed(_l1, 1.6), gb.Nuclear()),
        (3, 4),
        splitting(cp.sum, l1(1 / 1.6), nuclear),
    ),
    "union without prox": Entry(
        gb.Union(gb.Dictionary(TALL), gb.TotalVariation()),
        (6,),
        splitting(cp.sum, image(l1(), TALL), tv),
    ),
    "user polytope": Entry(Vertices(CORNERS), (4,), hull(CORNERS)),
    "user curved": Entry(CubicBall(), (4,), lambda x: (cp.pnorm(x, 3), [])),
}
