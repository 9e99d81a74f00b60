"""What must hold for every atomic set."""

import cvxpy as cp
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.numerics.operators import as_operator
from gaugebench.numerics.points import dense, inner
from gaugebench.problems.atoms.blocks import Blocks
from tests.problems.atoms.catalogue import CATALOGUE, gaussian, minimise

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def over(keep=lambda entry: True):
    chosen = {name: entry for name, entry in CATALOGUE.items() if keep(entry)}
    return pytest.mark.parametrize("entry", chosen.values(), ids=chosen)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@over()
def test_gauge_agrees_with_cvxpy(entry, rng):
    x = entry.point(rng)
    assert entry.atoms.gauge(x) == pytest.approx(minimise(*entry.model(cp.Constant(x))), rel=1e-6)


@over()
def test_support_agrees_with_cvxpy(entry, rng):
    z, x = entry.direction(rng), entry.variable()
    level, constraints = entry.model(x)
    pull = cp.sum(cp.multiply(z.conj(), x))
    highest = -minimise(-(cp.real(pull) if x.is_complex() else pull), [level <= 1, *constraints])
    assert entry.atoms.support(z) == pytest.approx(highest, rel=1e-6)


@over()
def test_polar_inequality(entry, rng):
    atoms, x = entry.atoms, entry.point(rng)
    gauge, directions = atoms.gauge(x), [entry.direction(rng) for _ in range(20)]
    assert all(inner(z, x) <= gauge * atoms.support(z) * (1 + 1e-12) for z in directions)
    z = directions[0]
    assert atoms.alignment_residual(x, z) == pytest.approx(gauge * atoms.support(z) - inner(z, x))


@over()
def test_the_exposed_atom_attains_the_support_and_is_aligned(entry, rng):
    atoms, z = entry.atoms, entry.direction(rng)
    atom, support = dense(atoms.expose(z)), atoms.support(z)
    assert inner(z, atom) == pytest.approx(support, rel=1e-12)
    assert atoms.gauge(atom) == pytest.approx(1, rel=1e-8)
    assert atoms.alignment_residual(3 * atom, z) <= 1e-7 * support


@over()
def test_homogeneity(entry, rng):
    atoms, x, z = entry.atoms, entry.point(rng), entry.direction(rng)
    gauge, support = atoms.gauge(x), atoms.support(z)
    for scale in 1e-8, 1e8:
        assert atoms.gauge(scale * x) / scale == pytest.approx(gauge, rel=1e-8)
        assert atoms.support(scale * z) / scale == pytest.approx(support, rel=1e-12)


@over()
def test_the_decomposition_adds_up(entry, rng):
    atoms, x = entry.atoms, entry.point(rng)
    found = atoms.decompose(x)
    np.testing.assert_allclose(found.dense(), x, atol=1e-10)
    assert (found.coefficients > 0).all()
    assert found.coefficients.sum() == pytest.approx(atoms.gauge(x), rel=1e-10)
    assert atoms.gauge(found.free) <= 1e-10
    for z in (entry.direction(rng) for _ in range(10)):
        assert max(inner(z, atom) for atom in found.atoms) <= atoms.support(z) + 1e-10
    assert atoms.gauge(found.atoms[int(found.coefficients.argmax())]) == pytest.approx(1)


@over()
def test_exposed_atoms_are_the_near_maximisers_best_first(entry, rng):
    atoms, z = entry.atoms, entry.direction(rng)
    shares = np.array([inner(z, a) for a in atoms.exposed(z, 0.6)]) / atoms.support(z)
    assert shares[0] == pytest.approx(1)
    assert shares[-1] >= 0.4 - 1e-12
    assert (np.diff(shares) <= 1e-12).all()
    assert len(atoms.exposed(z, 0.6, limit=1)) == 1
    assert 1 <= len(atoms.exposed(z, 0.0)) <= len(atoms.exposed(z)) <= len(shares)


@over()
def test_the_span_holds_the_exposed_atom(entry, rng):
    z = entry.direction(rng)
    span, atom = entry.atoms.span(z, 0.3), dense(entry.atoms.expose(z)).ravel()
    matrix = dense(span)
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, atom)[0], atom, atol=1e-9)
    np.testing.assert_allclose(span.rmatvec(z.ravel()), matrix.conj().T @ z.ravel(), atol=1e-12)


@over()
def test_zero(entry):
    atoms, zero = entry.atoms, np.zeros(entry.shape, entry.dtype)
    assert atoms.gauge(zero) == atoms.support(zero) == atoms.alignment_residual(zero, zero) == 0
    assert atoms.gauge(atoms.expose(zero)) <= 1 + 1e-8
    assert len(atoms.exposed(zero)) == atoms.span(zero).shape[1] == 0
    assert len(atoms.decompose(zero).atoms) == 0
    assert not atoms.decompose(zero).dense().any()


@over()
def test_inputs_are_not_modified(entry, rng):
    atoms, z = entry.atoms, entry.direction(rng)
    x = np.array(dense(atoms.expose(z)))
    saved = np.array([x, z])
    x.flags.writeable = z.flags.writeable = False
    atoms.decompose(x), atoms.exposed(z, 0.5)
    if atoms.has_prox:
        atoms.prox(z, 0.1), atoms.project(z, 0.1)
    np.testing.assert_array_equal([x, z], saved)


@over(lambda entry: entry.atoms.free_directions(entry.shape) is not None)
def test_free_directions_cost_nothing_but_break_alignment(entry, rng):
    atoms, z = entry.atoms, entry.direction(rng)
    (free,), atom = atoms.free_directions(entry.shape), atoms.expose(z)
    assert np.linalg.norm(free) == pytest.approx(1)
    assert atoms.gauge(atom + 5 * free) == pytest.approx(1)
    assert atoms.alignment_residual(atom, z + free) == pytest.approx(np.linalg.norm(atom))


@over(lambda entry: entry.atoms.has_prox)
def test_prox_and_projection_agree_with_cvxpy(entry, rng):
    atoms, v, x = entry.atoms, entry.point(rng) + entry.direction(rng), entry.variable()
    level, constraints = entry.model(x)
    distance, radius = cp.sum_squares(x - v) / 2, 0.4 * atoms.gauge(atoms.prox(v, 0.0))
    for weight in 0.0, 0.1, 0.7, 50.0:
        found = atoms.prox(v, weight)
        value = inner(found - v, found - v) / 2 + weight * atoms.gauge(found)
        assert value == pytest.approx(minimise(distance + weight * level, constraints), abs=1e-6)
    found = atoms.project(v, radius)
    assert atoms.gauge(found) == pytest.approx(radius, rel=1e-11)
    least = minimise(distance, [level <= radius, *constraints])
    assert inner(found - v, found - v) / 2 == pytest.approx(least, rel=1e-6)
    assert atoms.gauge(atoms.project(v, 0.0)) <= 1e-14
    np.testing.assert_allclose(atoms.project(found, 2 * radius), found, atol=1e-13)
    for scale in 1e-8, 1e8:
        np.testing.assert_allclose(
            atoms.project(scale * v, scale * radius) / scale, found, atol=1e-9
        )


@over(lambda entry: not entry.atoms.has_prox)
def test_a_missing_prox_is_refused(entry):
    problem = gb.Problem(
        gb.SquaredDistance(np.ones(entry.shape, entry.dtype)), gb.Ball(1), entry.atoms
    )
    with pytest.raises(gb.UnsupportedProblem, match="prox"):
        gb.solve(problem, "fista")


@over(lambda entry: isinstance(entry.atoms, Blocks))
def test_squared_images_bound_every_atom(entry, rng):
    atoms, size = entry.atoms, int(np.prod(entry.shape))
    operator = as_operator("A", gaussian(rng, (4, size), entry.dtype))
    bounds = atoms.squared_images(operator)
    for block, bound in enumerate(bounds):
        z = entry.direction(rng)
        for _ in range(30):  # power iteration within the block
            image = operator.apply(atoms.block_atom(block, z).ravel())
            z = operator.adjoint(image).reshape(entry.shape)
        reached = inner(image, image)
        assert bound * (0.3 if atoms.norm == np.inf else 0.999) <= reached <= bound * (1 + 1e-12)


@over()
def test_integer_arrays_count_as_their_values(entry, rng):
    atoms, z = entry.atoms, np.rint(5 * entry.direction(rng).real).astype(int)
    assert atoms.support(z) == pytest.approx(atoms.support(z.astype(float)))
    assert inner(z, atoms.expose(z)) == pytest.approx(atoms.support(z))
    assert atoms.gauge(z) == pytest.approx(atoms.gauge(z.astype(float)))
    if atoms.has_prox:
        np.testing.assert_allclose(atoms.prox(z, 0.5), atoms.prox(z.astype(float), 0.5))
        np.testing.assert_allclose(atoms.project(z, 0.5), atoms.project(z.astype(float), 0.5))


@over()
def test_an_overflowed_gradient_gives_no_finite_support(entry):
    with np.errstate(all="ignore"):
        assert not np.isfinite(entry.atoms.support(np.full(entry.shape, np.nan, entry.dtype)))
