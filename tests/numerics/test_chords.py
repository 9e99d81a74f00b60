import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gaugebench as gb
from gaugebench.numerics import batched, chords

rng = np.random.default_rng(0)
A = rng.standard_normal((4, 500)) * rng.uniform(0.5, 2, 500)  # few rows make the bounds tight
STORAGES = [np.array, np.asfortranarray, sparse.csc_array]


@pytest.fixture(autouse=True)
def every_matrix_is_large(monkeypatch):
    monkeypatch.setattr(chords, "FEW_ENTRIES", 0)
    monkeypatch.setattr(batched, "_TILE", 100)


@pytest.mark.parametrize("store", STORAGES)
@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "weights": [1, 2, 3, 4], "ridge": 2}])
@pytest.mark.parametrize("roughness", [0, 0.02, 1])
@pytest.mark.parametrize("count", [20, 37])
def test_no_entry_above_its_floor_is_missed(store, keywords, roughness, count):
    rng = np.random.default_rng(count)
    operator = gb.LeastSquares(store(A), np.ones(4), **keywords).operator
    curve = np.zeros((count, operator.n_rows))
    curve[:, :4] = rng.standard_normal(4) + roughness * rng.standard_normal((count, 4)).cumsum(0)
    curve[:, 4:20] = rng.standard_normal(curve[:, 4:20].shape)  # the ridge's rows
    levels = 10 ** rng.uniform(-170, 170, count)
    exact = np.array([operator.adjoint(point) for point in curve])
    floors = np.quantile(np.abs(exact), 0.9) * rng.uniform(0.7, 1.3, 500)

    products = chords.adjoint_each_above(operator, curve * levels[:, None], levels, floors)
    found = np.array(list(products)) / levels[:, None]
    is_small = (np.abs(exact) < floors) & (np.abs(found) < floors)
    assert_allclose(found[~is_small], exact[~is_small], rtol=1e-10)
    assert roughness == 1 or (found == 0).mean() > 0.5


@pytest.mark.parametrize("store", STORAGES)
@pytest.mark.parametrize("atoms", [gb.L1(), gb.L1(rng.uniform(1, 2, 400), nonnegative=True)])
def test_a_point_that_is_off_the_path_is_judged_as_it_is_alone(store, atoms):
    rng = np.random.default_rng(1)
    wide = rng.standard_normal((30, 400))
    loss = gb.LeastSquares(store(wide), wide[:, :3].sum(axis=1) + rng.standard_normal(30))
    problem = gb.Problem(loss, gb.Linear(1), atoms)
    path = gb.path(problem)
    points = [result.point for result in path]
    points[40], points[85] = points[30], points[84]

    verdicts = problem.certify_each(path.weights, points)
    assert [k for k, (each, _) in enumerate(verdicts) if not each.confirms(1e-6)] == [40, 85]
    for weight, point, (certificate, _) in zip(path.weights, points, verdicts, strict=True):
        alone = gb.Problem(loss, gb.Linear(weight), atoms).certify(point)
        assert certificate.lower_bound == pytest.approx(alone.lower_bound, rel=1e-11)
