"""Subspaces and cones, alone and as parts, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from tests.problems.atoms.catalogue import COSINES, WIDE, gaussian, image, l1, minimise, splitting

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

_rng = np.random.default_rng(0)
BASIS = _rng.standard_normal((6, 2)) @ [[1, 0, 1, 0], [0, 1, 1, 0]]  # dependent, and one is zero
GENERATORS = _rng.standard_normal((6, 4))
DICTIONARY = _rng.standard_normal((6, 8))
A = _rng.standard_normal((20, 6))
B = A @ _rng.standard_normal(6) + 0.3 * _rng.standard_normal(20)
LABELS = np.sign(B) * np.where(np.arange(20) % 3, 1, -1)


def subspace(x):
    return cp.Constant(0), [x == BASIS @ cp.Variable(4)]


def cone(x):
    return cp.Constant(0), [x == GENERATORS @ cp.Variable(4, nonneg=True)]


SUBSPACE, CONE = gb.Subspace(BASIS), gb.Cone(GENERATORS)
ALL_FREE = {
    "subspace": (SUBSPACE, subspace),
    "cone": (CONE, cone),
    "subspace + cone": (gb.Sum(SUBSPACE, CONE), splitting(cp.max, subspace, cone)),
    "cosines of a cone": (gb.Transformed(CONE, "dct"), image(cone, COSINES)),
}
MIXED = {
    "l1 + subspace": (gb.Sum(gb.L1(), SUBSPACE), splitting(cp.max, l1(), subspace)),
    "l1 + cone": (gb.Sum(gb.L1(), CONE), splitting(cp.max, l1(), cone)),
    "l1 or subspace": (gb.Union(gb.L1(), SUBSPACE), splitting(cp.sum, l1(), subspace)),
    "l1 or cone": (gb.Union(gb.L1(), CONE), splitting(cp.sum, l1(), cone)),
    "no prox + both": (
        gb.Sum(gb.Dictionary(DICTIONARY), CONE, SUBSPACE),
        splitting(cp.max, image(l1(), DICTIONARY), cone, subspace),
    ),
}


def over(sets):
    return pytest.mark.parametrize(("atoms", "model"), sets.values(), ids=sets)


def assert_solves(problem, optimum):
    """Return the default solver's result, none of whose bounds may pass the optimum."""
    bounds = []
    result = gb.solve(problem, callback=lambda it: bounds.append(it.certificate.lower_bound))
    assert result.status == "converged"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-8)
    assert all(bound is None or bound <= optimum * (1 + 1e-6) + 1e-8 for bound in bounds)
    return result


@over(ALL_FREE)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_gauge_and_the_support_are_indicators_of_polar_cones(atoms, model, scale):
    v = np.random.default_rng(1).standard_normal(6)
    x = cp.Variable(6)
    minimise(cp.sum_squares(x - v), model(x)[1])
    inside = atoms._free_part(scale * v)
    np.testing.assert_allclose(inside / scale, x.value, atol=1e-4)
    polar = scale * v - inside
    assert atoms.gauge(inside) == atoms.support(polar) == atoms.gauge(0 * v) == 0
    assert atoms.gauge(inside + 1e-6 * polar) == atoms.support(polar + 1e-6 * inside) == np.inf
    assert atoms.alignment_residual(inside, polar) <= 1e-13 * scale**2
    assert atoms.alignment_residual(inside, scale * v) >= (1 - 1e-9) * inside @ inside
    if atoms.has_prox:
        np.testing.assert_allclose(atoms.prox(v, 3.0), x.value, atol=1e-4)
        np.testing.assert_allclose(atoms.project(v, 0.0), x.value, atol=1e-4)


@over(MIXED)
def test_a_mixtures_gauge_and_support_agree_with_cvxpy(atoms, model):
    v = np.random.default_rng(2).standard_normal(6)
    assert atoms.gauge(v) == pytest.approx(minimise(*model(cp.Constant(v))), rel=1e-6)
    np.testing.assert_allclose(atoms.decompose(v).dense(), v, atol=1e-9)
    assert atoms.support(v) == np.inf
    z = v - atoms._free_part(v)
    x = cp.Variable(6)
    level, constraints = model(x)
    assert atoms.support(z) == pytest.approx(-minimise(-z @ x, [level <= 1, *constraints]))


@over(ALL_FREE | MIXED)
def test_the_default_solver_reaches_cvxpys_optimum_in_the_three_forms(atoms, model):
    x = cp.Variable(6)
    gauge, constraints = model(x)
    loss, misfit = gb.LeastSquares(A, B), cp.sum_squares(A @ x - B) / 2
    penalised = minimise(misfit + gauge, constraints)
    level = 1.001 * misfit.value
    forms = [(gb.Problem(loss, gb.Linear(1), atoms), penalised)]
    for radius in 0, 0.2, 100:
        optimum = minimise(misfit, [gauge <= radius, *constraints])
        forms.append((gb.Problem(loss, gb.Ball(radius), atoms), optimum))
    least_gauge = minimise(gauge, [misfit <= level, *constraints])
    forms.append((gb.MinimumGauge(loss, level, atoms), least_gauge))
    for problem, optimum in forms:
        assert assert_solves(problem, optimum).certificate.kind == "duality"


@over(ALL_FREE | MIXED)
def test_an_exact_fit_by_the_free_part_has_gauge_zero(atoms, model):
    x = atoms._free_part(np.random.default_rng(3).standard_normal(6))
    result = assert_solves(gb.MinimumGauge(gb.LeastSquares(A, A @ x), 0, atoms), 0)
    np.testing.assert_allclose(result.x, x, atol=1e-7)


@over(ALL_FREE)
def test_a_level_out_of_reach_is_not_called_converged(atoms, model):
    result = gb.solve(gb.MinimumGauge(gb.LeastSquares(A, B), 1e-3, atoms))
    assert result.status != "converged"
    assert result.certificate.lower_bound == np.inf


@over({name: (ALL_FREE | MIXED)[name] for name in ("cone", "l1 + subspace", "no prox + both")})
def test_other_losses_get_a_bound_only_with_a_conjugate(atoms, model):
    x = cp.Variable(6)
    gauge, constraints = model(x)
    logistic = gb.Logistic(A, LABELS)
    misfit = cp.sum(cp.logistic(-cp.multiply(LABELS, A @ x))) / len(A)
    assert_solves(
        gb.Problem(logistic, gb.Linear(0.01), atoms), minimise(misfit + 0.01 * gauge, constraints)
    )
    opaque = gb.Smooth(logistic.value, logistic.gradient, (6,), convex=True)
    optimum = minimise(misfit, [gauge <= 0.05, *constraints])
    certificate = assert_solves(gb.Problem(opaque, gb.Ball(0.05), atoms), optimum).certificate
    assert (certificate.kind, certificate.lower_bound) == ("stationarity", None)


@over(ALL_FREE | MIXED)
def test_no_point_gets_a_false_certificate(atoms, model):
    rng = np.random.default_rng(4)
    x = cp.Variable(6)
    gauge, constraints = model(x)
    loss, misfit = gb.LeastSquares(A, B), cp.sum_squares(A @ x - B) / 2
    opaque = gb.Smooth(loss.value, loss.gradient, (6,), convex=True)
    in_ball = minimise(misfit, [gauge <= 0.2, *constraints])
    for point in np.zeros(6), atoms._free_part(rng.standard_normal(6)), rng.standard_normal(6):
        certificate = gb.Problem(loss, gb.Ball(0.2), atoms).certify(point)
        assert certificate.lower_bound <= in_ball * (1 + 1e-6)
        assert not certificate.confirms(1e-4)
        assert not gb.Problem(opaque, gb.Ball(0.2), atoms).certify(point).confirms(1e-4)
        least = gb.MinimumGauge(loss, in_ball * (1 + 1e-6), atoms)
        assert least.certify(point, rng.standard_normal(20)).lower_bound <= 0.2


@pytest.mark.parametrize("penalty", [gb.Linear(1), gb.Ball(0), gb.Ball(1)], ids=repr)
def test_a_point_too_far_along_a_ray_is_not_stationary(penalty):
    loss = gb.SquaredDistance([1.0, 1.0])
    opaque = gb.Smooth(loss.value, loss.gradient, (2,), convex=True)
    problem = gb.Problem(opaque, penalty, gb.Cone(np.eye(2)))
    assert problem.certify([1, 1]).confirms(1e-12)
    assert not problem.certify([1, 2]).confirms(1e-2)


def test_a_large_offset_along_a_ray_does_not_loosen_the_tolerance():
    y = np.random.default_rng(5).standard_normal(6)
    atoms = gb.Sum(gb.L1(), gb.Cone(np.ones((6, 1))))
    offset = np.full(6, 1e6)
    problem = gb.Problem(gb.SquaredDistance(y + offset), gb.Linear(0.1), atoms)
    assert not problem.certify(offset).confirms(1e-4)


@pytest.mark.parametrize("kind", [gb.Subspace, gb.Cone])
def test_a_column_that_the_data_cannot_see_changes_nothing(kind):
    unseen = GENERATORS[:, :1]
    loss = gb.LeastSquares(A - A @ unseen @ np.linalg.pinv(unseen), B)
    optimum = gb.solve(gb.Problem(loss, gb.Ball(0.5))).objective
    atoms = gb.Sum(gb.L1(), kind(np.hstack([unseen, -unseen])))
    result = gb.solve(gb.Problem(loss, gb.Ball(0.5), atoms), "fc-cg")
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum))


def test_a_point_on_a_face_of_the_polar_cone_projects_to_zero():
    rng = np.random.default_rng(9)
    for _ in range(50):
        many = gb.Cone(rng.standard_normal((90, 30)) @ rng.standard_normal((30, 30)))
        v = rng.standard_normal(90)
        on_face = v - many.project(v, 0)
        assert many.support(on_face) == 0
        assert np.abs(many.project(on_face, 0)).max() < 1e-9


def test_dependent_generators_do_not_leave_their_span():
    rng = np.random.default_rng(6)
    for _ in range(50):
        plane = rng.standard_normal((5, 2))
        spanning = gb.Cone(plane @ rng.standard_normal((2, 40)))
        v = rng.standard_normal(5)
        expected = plane @ np.linalg.lstsq(plane, v)[0]
        np.testing.assert_allclose(spanning.project(v, 0), expected, atol=1e-9)


@pytest.mark.parametrize("kind", [gb.Subspace, gb.Cone])
def test_the_columns_may_come_in_any_form_and_length(kind):
    v = np.random.default_rng(7).standard_normal(6)
    expected = kind(GENERATORS).project(v, 0)
    stretched = GENERATORS * [1e-200, 1, 1e-9, 1e200]
    for matrix in stretched, sparse.csr_array(GENERATORS), aslinearoperator(GENERATORS):
        np.testing.assert_allclose(kind(matrix).project(v, 0), expected, atol=1e-13)
    as_matrix = kind(GENERATORS.tolist()).project(v.reshape(2, 3), 0)
    np.testing.assert_allclose(as_matrix, expected.reshape(2, 3))
    assert not kind(np.zeros((6, 2))).project(v, 0).any()


def test_a_subspace_has_complex_coefficients_for_a_complex_unknown():
    rng = np.random.default_rng(8)
    basis, y = gaussian(rng, (5, 2), complex), gaussian(rng, (5,), complex)
    x = cp.Variable(5, complex=True)
    trend = basis @ cp.Variable(2, complex=True)
    optimum = minimise(cp.sum_squares(x + trend - y) / 2 + 0.3 * cp.norm1(x), [])
    atoms = gb.Sum(gb.L1(), gb.Subspace(basis))
    assert_solves(gb.Problem(gb.SquaredDistance(y), gb.Linear(0.3), atoms), optimum)


@pytest.mark.parametrize("kind", [gb.Subspace, gb.Cone])
def test_demixing_gives_the_free_component_to_its_part(kind):
    ramp = np.linspace(0, 1, 30)
    spike = 3.0 * (np.arange(30) == 10)
    atoms = gb.Sum(gb.L1(), kind(np.column_stack([ramp, ramp**2])))
    problem = gb.Problem(gb.SquaredDistance(spike + 2 * ramp), gb.Ball(2), atoms)
    np.testing.assert_allclose(gb.demix(problem, gb.solve(problem).x), [spike, 2 * ramp], atol=1e-7)


@pytest.mark.parametrize("solver", ["cgm", "pairwise-cg", "dual-cg", "cutting-plane"])
def test_solvers_that_cannot_follow_a_ray_refuse_a_cone(solver):
    problem = gb.Problem(gb.LeastSquares(A, B), gb.Ball(1), gb.Sum(gb.L1(), CONE))
    with pytest.raises(gb.UnsupportedProblem, match="Cone"):
        gb.solve(problem, solver)


@pytest.mark.parametrize(("kind", "name"), [(gb.Subspace, "basis"), (gb.Cone, "generators")])
def test_bad_input_is_named(kind, name):
    for matrix, cause in [
        ([1.0, 2.0], "2-dimensional"),
        (np.empty((3, 0)), "non-empty"),
        ([[np.nan]], "finite"),
        ([["a"]], "numbers"),
    ]:
        with pytest.raises(ValueError, match=f"{name} must be .*{cause}"):
            kind(matrix)
    loss = gb.SquaredDistance(np.ones(9))
    with pytest.raises(ValueError, match=f"{name} has 5 rows, but x has 9 entries"):
        gb.Problem(loss, gb.Ball(1), gb.Sum(gb.L1(), kind(WIDE)))
    with pytest.raises(ValueError, match="column"):
        kind(WIDE).gauge(np.ones(9))
    with pytest.raises(ValueError, match="complex"):
        gb.Problem(loss, gb.Ball(1), kind(1j * WIDE.T))


def test_a_cone_refuses_a_complex_unknown():
    with pytest.raises(ValueError, match="real unknown"):
        gb.Problem(gb.SquaredDistance(1j * np.ones(6)), gb.Ball(1), CONE)
    with pytest.raises(ValueError, match="real unknown"):
        CONE.gauge(1j * np.ones(6))
