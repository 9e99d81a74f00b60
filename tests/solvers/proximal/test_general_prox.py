"""Proxes in the 1-, 2- and inf-norm, and their momentum terms."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gaugebench as gb
from gaugebench.problems.prox import greedy
from gaugebench.solvers.proximal.norms import general_prox
from gaugebench.solvers.proximal.prox import mirror
from gaugebench.solvers.proximal.prox.polyhedral import PolyhedralProx
from tests.solvers.proximal.oracle import (
    GAUGES,
    POLYHEDRAL,
    SIZE,
    WITH_PROX,
    minimise,
    with_penalty,
)

DUAL = {1: np.inf, 2: 2, np.inf: 1}
CASES = [(name, norm) for norm in (1, np.inf) for name in POLYHEDRAL] + [(n, 2) for n in WITH_PROX]


def draws(count, seed=0):
    """Centres that are zero, sparse or dense, inside a ball or far outside; ties in z."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        u = rng.standard_normal(SIZE) * (
            rng.random(SIZE) < rng.choice([0, 0.3, 1], p=[0.1, 0.5, 0.4])
        )
        z = rng.standard_normal(SIZE) * rng.choice([0, 0.2, 1, 3], p=[0.1, 0.3, 0.3, 0.3])
        yield u * rng.choice([0.1, 2]), z.round(rng.choice([0, 9])), 10 ** rng.uniform(-1.5, 1)


def assert_in_both_subdifferentials(problem, norm, u, z, lipschitz, found):
    """Each membership is an equality of Fenchel and Young; together they prove x optimal."""
    x, momentum, squared_distance = found
    distance, atoms, phi = np.linalg.norm(x - u, norm), problem.atoms, problem.penalty
    assert squared_distance == pytest.approx(distance**2, abs=1e-9)
    assert np.linalg.norm(momentum, DUAL[norm]) == pytest.approx(lipschitz * distance, abs=1e-8)
    assert momentum @ (u - x) == pytest.approx(lipschitz * distance**2, abs=1e-8)

    slope, level = momentum - z, atoms.gauge(x)
    if (free := atoms.free_directions(x.shape)) is not None:
        assert_allclose(free @ slope, 0, atol=1e-8)
    if isinstance(problem.penalty, gb.Ball):
        assert level <= phi.radius + 1e-9
        assert slope @ x == pytest.approx(phi.radius * atoms.support(slope), abs=1e-7)
    else:
        assert atoms.support(slope) <= phi.weight + 1e-8
        assert slope @ x == pytest.approx(phi.weight * level, abs=1e-7)


@pytest.mark.parametrize("penalty", [gb.Linear(0.6), gb.Ball(1.5)], ids=str)
@pytest.mark.parametrize(("name", "norm"), CASES)
def test_prox_agrees_with_cvxpy(name, norm, penalty):
    problem = with_penalty(name, penalty)
    prox = general_prox(problem, norm)
    for u, z, lipschitz in draws(2, seed=3):
        x = prox(u, z, lipschitz).x
        value = z @ x + lipschitz / 2 * np.linalg.norm(x - u, norm) ** 2
        best, _ = minimise(
            name,
            penalty,
            lambda y: z @ y + lipschitz / 2 * cp.square(cp.norm(y - u, norm)),  # noqa: B023
        )
        assert value + penalty.value(problem.level(x)) == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "penalty", [gb.Linear(0.6), gb.Linear(0), gb.Ball(1.5), gb.Ball(0)], ids=str
)
@pytest.mark.parametrize(("name", "norm"), CASES)
def test_momentum_lies_in_both_subdifferentials(name, norm, penalty):
    problem = with_penalty(name, penalty)
    prox = general_prox(problem, norm)
    for u, z, lipschitz in draws(400 if (name, norm) == ("l1", 1) else 8):
        assert_in_both_subdifferentials(problem, norm, u, z, lipschitz, prox(u, z, lipschitz))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("norm", [1, np.inf])
def test_linear_programs_are_indifferent_to_scale(norm, scale):
    problem = with_penalty("latent inf", gb.Linear(0.6))
    prox = PolyhedralProx(with_penalty("latent inf", gb.Linear(0.6 / scale)), norm)
    for u, z, lipschitz in draws(10):
        x, momentum, squared = prox(scale * u, z / scale, lipschitz / scale**2)
        found = x / scale, momentum * scale, squared / scale**2
        assert_in_both_subdifferentials(problem, norm, u, z, lipschitz, found)


def test_greedy_proxes_add_at_most_one_nonzero():
    for u, z, lipschitz in draws(100):
        for found in (
            greedy.norm_prox(np.full(SIZE, 0.6), u, z, lipschitz),
            greedy.ball_prox(1.5, u, z, lipschitz),
        ):
            assert np.count_nonzero(found.x[u == 0]) <= 1


def test_local_conjugate_agrees_with_cvxpy():
    for u, z, extra in draws(25):
        reach = max(np.abs(u).sum() - 1.5, 0) + extra
        x, y = greedy.local_conjugate(1.5, u, z, reach), cp.Variable(SIZE)
        limits = [cp.norm1(y) <= 1.5, cp.norm1(y - u) <= reach]
        best = cp.Problem(cp.Minimize(z @ y), limits).solve(solver="CLARABEL")
        assert z @ x == pytest.approx(best, abs=1e-6)
        assert np.abs(x).sum() <= 1.5 + 1e-12
        assert np.abs(x - u).sum() <= reach + 1e-12


def test_local_conjugate_refuses_a_ball_out_of_reach():
    with pytest.raises(ValueError, match="beyond the reach"):
        greedy.local_conjugate(1.0, np.full(3, 1.0), np.ones(3), 1.5)


@pytest.mark.parametrize("name", ["tall", "weighted"])
def test_gpm_on_independent_atoms_takes_the_prox_in_their_norm(name):
    atoms, model = GAUGES[name]
    rng = np.random.default_rng(0)
    y, u = rng.standard_normal(SIZE), atoms.synthesise(atoms.analyse(rng.random(SIZE)), (SIZE,))
    problem = with_penalty(name, gb.Ball(0.5), gb.SquaredDistance(y))
    x = gb.solve(problem, "gpm", x0=u, max_iter=1, step_size=2, backtracking=False).x
    v = cp.Variable(SIZE)
    (level, inside), (distance, near) = model(v), model(v - u)
    objective = cp.Minimize((u - y) @ v + cp.square(distance) / 4)
    best = cp.Problem(objective, [*inside, *near, level <= 0.5]).solve(solver="CLARABEL")
    assert (u - y) @ x + atoms.gauge(x - u) ** 2 / 4 == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("penalty", [gb.Linear(0.6), gb.Ball(1.5), gb.Power(0.4, 2)], ids=str)
def test_mirror_step_agrees_with_cvxpy(penalty):
    for u, z, lipschitz in draws(3, seed=3):
        found = mirror.mirror_step(with_penalty("weighted", penalty), 1.5, u, z, lipschitz)
        gradient = np.sign(u) * np.sqrt(np.abs(u) * np.linalg.norm(u, 1.5))
        tilt = z - lipschitz * gradient
        _, expected = minimise(
            "weighted",
            penalty,
            lambda y: tilt @ y + lipschitz / 2 * cp.square(cp.pnorm(y, 1.5)),  # noqa: B023
        )
        assert_allclose(found.x, expected, atol=2e-3 * max(np.abs(expected).max(), 1))


@pytest.mark.parametrize("size", [1, 2, 7, 8, 30, 1000, 10**6])
def test_default_exponent_maximises_the_modulus(size):
    best = max(mirror.modulus(q, size) for q in np.linspace(1.001, 2, 1000))
    assert mirror.modulus(mirror.best_exponent(size), size) >= best * (1 - 1e-12)


def test_the_published_epsilon_is_not_the_maximiser():
    assert mirror.best_exponent(1000) == pytest.approx(1.085, abs=1e-3)
    assert mirror.modulus(1.085, 1000) > 1.4 * mirror.modulus(1.03, 1000)
