"""The search for a dual point that proves x to have the least gauge with ||Ax - b|| <= noise.

The dual problem is to maximise <b, y> - noise ||y|| subject to sigma(A*y) <= 1. Its solution lies
along the residual b - Ax, but where that is tiny, rounding leaves nothing of its direction. So y
is found from alignment: A*y must be a subgradient of the gauge at x.

The searches only propose. Whoever takes a y works out the bound that it proves.
"""

from collections.abc import Iterator
from copy import copy
from math import prod, sqrt

import numpy as np
from numpy.linalg import norm

from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import nonnegative_fit
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.atoms.transformed import Transformed
from gaugebench.problems.losses.least_squares import LeastSquares

_MOST_UNKNOWNS = 1_000_000  # both searches work on dense points
_MOST_FACTORED_ROWS = 2000
_MOST_FACE_ENTRIES = 10_000_000
_MOST_CUTTING_ROUNDS = 100
_MOST_ADMM_STEPS = 3000
_ADMM_STEPS_PER_PROPOSAL = 10
_LARGE_ADMM_WEIGHT = 1e5  # rounding in the prox grows in proportion
_SMALL_ADMM_WEIGHT = 10.0
_ROUNDING = 1e-13
_DEPENDENT = 1e-10  # an image with a smaller share outside the others' span adds no equation

_Eigenpairs = tuple[Array | float, Array | None]


def searches(loss: LeastSquares, atoms: Atoms, x: Point, noise: float) -> Iterator[Iterator[Array]]:
    """Yield the searches to try in turn. Each yields dual points, which approach a solution."""
    zero_is_feasible = norm(loss.targets) <= noise
    if prod(loss.shape) > _MOST_UNKNOWNS or zero_is_feasible:
        return
    is_small = loss.operator.n_rows <= _MOST_FACTORED_ROWS
    is_polytope = _decomposes_into_vertices(atoms) and loss.dtype.kind != "c"
    if (is_small and is_polytope) or not atoms.has_prox:
        yield _by_cutting_planes(loss, atoms, x, noise)
        return
    gram = _gram_eigenpairs(loss)
    # A large weight resolves coefficients as small as the noise; a small one forgives errors in x.
    weight = 1 / max(noise / float(norm(loss.targets)), 1 / _LARGE_ADMM_WEIGHT)
    yield _by_admm(loss, atoms, dense(x), noise, gram, weight)
    if weight > _SMALL_ADMM_WEIGHT:
        yield _by_admm(loss, atoms, dense(x), noise, gram, _SMALL_ADMM_WEIGHT)


def _decomposes_into_vertices(atoms: Atoms) -> bool:
    if isinstance(atoms, Transformed):
        return _decomposes_into_vertices(atoms.atoms)
    return isinstance(atoms, OWL) or (isinstance(atoms, Blocks) and atoms.starts is None)


def _by_cutting_planes(loss: LeastSquares, atoms: Atoms, x: Point, noise: float) -> Iterator[Array]:
    """Keep <Aa, y> = 1 for the atoms of x, and add <Aa, y> <= 1 for each atom that scores higher.

    Under these constraints y is the point nearest to t b. At t = 0 that is the shortest, which
    solves the dual if the atoms fit b exactly. With noise, the solution has t = ||y|| / noise.
    """
    basis, shortest, unfitted = _face_equations(loss, atoms, x, noise)
    cuts = np.empty((shortest.size, 0))  # the images Aa
    most_new_cuts = 16 + shortest.size // 8
    active = cuts  # those that hold with equality, without their parts along the basis
    y = shortest
    t = 0.0
    for _ in range(_MOST_CUTTING_ROUNDS):
        yield y.view(loss.dtype)
        z = loss.operator.adjoint(y.view(loss.dtype))
        support = atoms.penalised_support(z)
        if not support < np.inf:
            return
        if support > 1 + 10 * _ROUNDING:
            violated = atoms.exposed(z, 1 - (1 + _ROUNDING) / support, most_new_cuts)
            cuts = np.column_stack([cuts, *(_image(loss, atom) for atom in violated)])
        else:
            # While the same cuts are active, y moves with t along the part of b that they miss.
            missed = unfitted - active @ np.linalg.lstsq(active, unfitted)[0]
            if norm(missed) <= _ROUNDING * norm(loss.targets):
                return
            if norm(missed) < noise:
                t = float(norm(y - t * missed)) / sqrt(noise**2 - norm(missed) ** 2)
            else:
                t = max(4 * t, float(norm(y) / norm(missed)) / 4)
        y = shortest + t * unfitted
        if cuts.size == 0:
            continue

        # The shortest move that meets the cuts, by Lawson and Hanson's least distance programming.
        normals = cuts - basis @ (basis.T @ cuts)
        excesses = (y @ cuts - 1 - _ROUNDING) / norm(y)
        system = np.vstack([-normals, excesses]) / norm(cuts, axis=0)
        last_unit = np.eye(1, len(system), len(system) - 1)[0]
        multipliers = nonnegative_fit(system, last_unit)
        residual = system @ multipliers - last_unit
        if residual[-1] > -_ROUNDING:  # no y meets them all, so x is not optimal
            return
        y = y - norm(y) * residual[:-1] / residual[-1]
        active = normals[:, multipliers > 0] / norm(cuts, axis=0)[multipliers > 0]


def _face_equations(
    loss: LeastSquares, atoms: Atoms, x: Point, noise: float
) -> tuple[Array, Array, Array]:
    """Solve <Aa, y> = 1 for the atoms of x, and <Ad, y> = 0 for the free directions.

    Atoms are taken by falling coefficient until they fit b as well as x does. The rest are what
    an inexact solver leaves behind.

    Returns
    -------
    basis : array
        Orthonormal columns that span the images.
    y : array
        The shortest solution.
    unfitted : array
        The part of b outside the span.
    """
    b = _as_real(loss.targets, loss)
    good_fit = max(noise, float(norm(b - _image(loss, x)))) + _ROUNDING * norm(b)
    most = min(b.size, max(_MOST_FACE_ENTRIES // b.size, 1))
    rows = np.empty((most, b.size))
    rank = 0
    y = np.zeros(b.size)
    unfitted = b
    for point, score in _face(loss, atoms, x):
        if rank == most or (y.any() and norm(unfitted) <= good_fit):
            break
        image = _image(loss, point)
        new = image
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal to rounding
            new = new - (rows[:rank] @ new) @ rows[:rank]
        if norm(new) <= _DEPENDENT * norm(image):
            continue
        new = new / norm(new)
        y = y + new * (score - image @ y) / (image @ new)
        unfitted = unfitted - new * (new @ unfitted)
        rows[rank] = new
        rank += 1
    basis = rows[:rank].T
    return basis, y, unfitted - basis @ (basis.T @ unfitted)


def _face(loss: LeastSquares, atoms: Atoms, x: Point) -> Iterator[tuple[Point, float]]:
    """Yield the free directions and then the atoms of x, each with its score at a subgradient."""
    directions = atoms.free_directions(loss.shape)
    for direction in [] if directions is None else directions:
        yield direction, 0.0
        if loss.dtype.kind == "c":
            yield 1j * direction, 0.0
    decomposition = atoms.decompose(x)
    for k in np.argsort(-decomposition.coefficients):
        yield decomposition.atoms[k], 1.0


def _image(loss: LeastSquares, x: Point) -> Array:
    return _as_real(loss.operator.apply_sparse(x), loss)


def _as_real(vector: Array, loss: LeastSquares) -> Array:
    """Return a copy, in which a complex entry is two real ones."""
    return np.array(vector, loss.dtype).view(float)


def _by_admm(
    loss: LeastSquares, atoms: Atoms, x: Array, noise: float, gram: _Eigenpairs, weight: float
) -> Iterator[Array]:
    """Run ADMM on the dual, split as A*y = z with sigma(z) <= 1.

    The multiplier of that equation is the primal point, and starts at t x, which is ``weight``
    times as long as z. So it hardly moves, and z is in effect projected onto the subdifferential
    at x. That follows a curved set, such as the nuclear norm's, which would take thousands of cuts.
    """
    A = loss.operator
    gram_values, gram_vectors = gram
    subgradient_length = atoms.gauge(x) / norm(x)  # at least
    t = weight * subgradient_length / norm(x)

    multiplier = t * x
    y = np.zeros(A.n_rows, loss.dtype)
    correlations = np.zeros_like(x)  # A*y
    for step in range(1, _MOST_ADMM_STEPS + 1):
        shifted = multiplier + correlations
        next_multiplier = atoms.prox(shifted, 1.0)  # z is the rest, by Moreau's decomposition
        extrapolated = 2 * next_multiplier - multiplier
        multiplier = next_multiplier

        # One Newton step in y, with noise ||y|| replaced by the quadratic that touches it.
        ridge = t * noise / norm(y) if norm(y) > 0 else 0.0
        ascent = t * loss.targets - A.apply(extrapolated) - ridge * y
        if gram_vectors is None:
            y = y + ascent / (gram_values + ridge)
        else:
            y = y + gram_vectors @ (ascent @ gram_vectors.conj() / (gram_values + ridge))
        correlations = dense(A.adjoint(y))
        if step % _ADMM_STEPS_PER_PROPOSAL == 0:
            yield y


def _gram_eigenpairs(loss: LeastSquares) -> _Eigenpairs:
    """Return the eigenpairs of A A* or, if that is too large, a bound on its eigenvalues."""
    A = loss.operator
    random = np.random.default_rng(0).standard_normal(A.n_rows)
    image = A.apply(dense(A.adjoint(random)))
    gain = float(norm(image) / norm(random))
    if norm(image - gain * random) <= _ROUNDING * norm(image):  # as for sampling, or a tight frame
        return gain, None
    if A.n_rows > _MOST_FACTORED_ROWS:
        return copy(A).squared_norm, None  # of a copy: a solver that wants it must pay for it
    gram = np.empty((A.n_rows, A.n_rows), loss.dtype)
    for i in range(A.n_rows):
        gram[:, i] = A.apply(dense(A.adjoint(np.eye(1, A.n_rows, i)[0])))
    values, vectors = np.linalg.eigh(gram)
    return np.maximum(values, _ROUNDING * values[-1]), vectors
