"""The prox over all parts against each set's own, and its Jacobian against differences."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.problems.atoms.lifting import lift
from gaugebench.solvers.ssnal.prox import Prox

GROUPS = gb.Groups([[0, 5, 2], [], [1], [3, 4, 6, 7], [9, 10]])
SIMPLE = {
    "l1": (gb.L1(np.arange(12) / 6), (12,)),
    "nonnegative": (gb.L1(np.arange(12) / 6, nonnegative=True), (12,)),
    "groups": (GROUPS, (12,)),
    "cubes": (gb.Groups(GROUPS.groups, np.inf), (12,)),
    "owl": (gb.OWL(np.linspace(2, 0, 12)), (12,)),
    "total variation": (gb.TotalVariation(), (12,)),
    "wide": (gb.Nuclear(), (3, 4)),
    "tall": (gb.Nuclear(), (6, 2)),
}
PARTS = gb.Nuclear(), gb.Transformed(gb.L1(), 2), GROUPS, gb.Transformed(gb.L1(), 100)
MIXED = {"sum": (gb.Sum(*PARTS), (3, 4)), "union": (gb.Union(*PARTS), (3, 4))}
PENALTIES = [gb.Linear(1.8), gb.Ball(1.5), gb.Ball(1e3)]


@pytest.mark.parametrize("name", SIMPLE)
@pytest.mark.parametrize("guess", [0.0, 0.3, 1e3])
def test_one_part_has_the_atoms_own_prox_from_any_guess(name, guess):
    atoms, shape = SIMPLE[name]
    v = np.random.default_rng(0).standard_normal(shape)
    for penalty in [*PENALTIES, gb.Ball(0), gb.Linear(0)]:
        found = Prox(lift(atoms, shape), penalty, v.ravel(), 0.5, np.array([guess])).point
        is_ball = isinstance(penalty, gb.Ball)
        wanted = atoms.project(v, penalty.radius) if is_ball else atoms.prox(v, penalty.weight / 2)
        np.testing.assert_allclose(found, wanted.ravel(), atol=1e-12)


@pytest.mark.parametrize("name", SIMPLE | MIXED)
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_the_face_gives_the_derivative(name, penalty):
    lifting = lift(*(SIMPLE | MIXED)[name])
    v, change = np.random.default_rng(1).standard_normal((2, lifting.size))

    def prox(v):
        return Prox(lifting, penalty, v, 0.7, np.zeros(len(lifting.parts)))

    face = prox(v).face
    pairs = list(zip(face.blocks, lifting.slices, strict=True))
    moves = face.tangent(np.concatenate([block @ change[entries] for block, entries in pairs]))
    pieces = np.split(moves, np.cumsum([block.shape[0] for block in face.blocks])[:-1])
    derivative = np.concatenate([b.T @ piece for b, piece in zip(face.blocks, pieces, strict=True)])
    difference = (prox(v + 1e-6 * change).point - prox(v - 1e-6 * change).point) / 2e-6
    np.testing.assert_allclose(derivative, difference, atol=1e-7)


@pytest.mark.parametrize("weight", [0.5, 2, 3, 4, 30])
def test_a_sums_prox_is_cvxpys_from_any_guess(weight):
    """From some guesses, Newton's method passes a point where one part has vanished."""
    v = np.random.default_rng(0).standard_normal((2, 12))
    y = cp.Variable(v.shape)
    level = cp.maximum(cp.tv(y[0]), cp.norm1(y[1]))
    cp.Problem(cp.Minimize(cp.sum_squares(y - v) / 2 + weight * level)).solve("CLARABEL")
    lifting = lift(gb.Sum(gb.TotalVariation(), gb.L1()), (12,))
    for guess in product([0, 0.3, 1, 1.7, 50.0], repeat=2):
        found = Prox(lifting, gb.Linear(weight), v.ravel(), 1.0, np.array(guess, float)).point
        np.testing.assert_allclose(found, y.value.ravel(), atol=1e-4)
