"""The oracles and gauges of rank-one matrices, at sizes where they iterate."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.numerics.eigensolvers import leading_eigen, leading_singular
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import inner
from gaugebench.problems.atoms.combinations import Combination
from tests.problems.atoms.catalogue import PATH, gaussian

storages = pytest.mark.parametrize("store", [np.array, sparse.csr_array, aslinearoperator])
SPECTRA = {
    "separate": np.linspace(3, 0.1, 110),
    "repeated": np.repeat([3.0, 2.9, 1.0], [5, 5, 100]),
    "clustered": np.append(3 - 1e-7 * np.arange(12), np.linspace(2.99, 0, 98)),
    "rank one": np.append(3.0, np.zeros(109)),
}
spectra = pytest.mark.parametrize("values", SPECTRA.values(), ids=SPECTRA)


def basis(rows, dtype, seed=0):
    return np.linalg.qr(gaussian(np.random.default_rng(seed), (rows, 110), dtype))[0]


@spectra
@pytest.mark.parametrize(
    ("store", "dtype", "scale"),
    [(np.array, float, 1e-8), (sparse.csr_array, float, 1e8), (aslinearoperator, complex, 1)],
)
def test_leading_values_with_their_repeats_and_repeatably(values, store, dtype, scale):
    left, right = basis(110, dtype), basis(130, dtype, seed=1)
    z = store(LowRank(left, scale * values, right).dense())
    assert gb.Nuclear().support(z) / scale == pytest.approx(3, rel=1e-13)
    assert inner(z, gb.Nuclear().expose(z)) / scale == pytest.approx(3, rel=1e-10)
    found = leading_singular(z, 7)
    np.testing.assert_allclose(found.weights / scale, values[:7], atol=1e-11)
    np.testing.assert_array_equal(found.right, leading_singular(z, 7).right)

    z = store(LowRank(left, scale * (values - 2)).dense())
    assert gb.Trace().support(z) / scale == pytest.approx(1, rel=1e-12)
    found, vectors = leading_eigen(z, 7)
    np.testing.assert_allclose(found / scale, values[:7] - 2, atol=1e-11)
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(7), atol=1e-12)


@pytest.mark.parametrize("atoms", [gb.Nuclear(), gb.Trace()])
def test_the_whole_face_of_a_repeated_value_is_exposed(atoms):
    vectors = basis(110, float)
    z = LowRank(vectors, SPECTRA["repeated"]).dense()
    assert [len(atoms.exposed(z, tol)) for tol in (1e-9, 0.1)] == [5, 10]
    span, mixture = atoms.span(z), np.outer(*[vectors[:, :5].sum(axis=1)] * 2).ravel()
    np.testing.assert_allclose(span @ span.rmatvec(mixture), mixture, atol=1e-10)


@storages
@pytest.mark.parametrize("atoms", [gb.Nuclear(), gb.Trace()])
def test_a_zero_matrix_and_empty_rows(atoms, store):
    z = np.zeros((120, 120))
    assert atoms.support(store(z)) == 0
    assert atoms.gauge(atoms.expose(store(z))) == pytest.approx(1)
    z[7, 7] = 2
    np.testing.assert_allclose(atoms.expose(store(z)).dense(), z / 2, atol=1e-12)


def test_factors_are_never_multiplied_out():
    """The dense matrix would take 80 GB."""
    left = np.random.default_rng(0).standard_normal((100_000, 2))
    x = LowRank(left, [1.0, 2.0])
    trace, z = (left**2).sum(axis=0) @ x.weights, sparse.eye_array(len(left))
    for atoms in gb.Nuclear(), gb.Trace():
        assert atoms.gauge(Combination([0.5, 1.5], [x, x])) == pytest.approx(2 * trace)
        assert atoms.decompose(x).inner(z) == pytest.approx(trace)
        assert atoms.alignment_residual(x, z) <= 1e-10 * trace


@pytest.mark.parametrize("tail", [0, 1e-11])
def test_the_sketch_of_a_large_array_drops_nothing_but_rounding(tail):
    rng = np.random.default_rng(0)
    x = gaussian(rng, (300, 3)) @ gaussian(rng, (3, 280)) + tail * gaussian(rng, (300, 280))
    assert gb.Nuclear().gauge(x) == pytest.approx(np.linalg.norm(x, "nuc"), rel=1e-13)


def test_the_nuclear_projection_is_not_a_clipping_of_singular_values():
    np.testing.assert_allclose(gb.Nuclear().project(np.diag([3, 2.5]), 1), np.diag([0.75, 0.25]))


def test_the_trace_is_infinite_off_the_cone():
    unit, trace = np.eye(3), gb.Trace()
    outside = np.diag([1, -1e-8, 1]), np.triu(unit + 1), LowRank(unit[:, :1], [1], unit[:, 1:2])
    assert [trace.gauge(x) for x in outside] == [np.inf] * 3
    assert trace.support(-unit) == 0
    with pytest.raises(ValueError, match="no nonnegative combination"):
        trace.decompose(-unit)


def test_a_singular_weight_couples_its_range_and_its_null_space():
    """With L = diag(1, 0), u = (1, t) is an atom for every t, and scores 2t - t^2 here."""
    atoms, z = gb.Trace(np.diag([1.0, 0.0])), np.array([[0.0, 1.0], [1.0, -1.0]])
    assert atoms.support(z) == pytest.approx(1)
    np.testing.assert_allclose(atoms.expose(z), np.ones((2, 2)))
    assert atoms.support(-z) == np.inf
    with pytest.raises(ValueError, match="null space"):
        atoms.expose(-z)
    problem = gb.Problem(gb.SquaredDistance(np.eye(4)), gb.Ball(1), gb.Trace(PATH))
    with pytest.raises(gb.UnsupportedProblem, match="bounded"):
        gb.solve(problem, "cgm")
