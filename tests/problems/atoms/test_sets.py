"""What is particular to each set: brute-force oracles, awkward inputs and refusals."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

import gaugebench as gb
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.toeplitz import waves
from gaugebench.problems.atoms.combinations import Combination
from tests.problems.atoms.catalogue import TALL, WIDE, gaussian

SIGNS = np.array(list(product([-1, 0, 1], repeat=5)))
OWL_WEIGHTS, BOXES = np.array([4, 2, 2, 1, 0]), [[0, 1, 2], [2, 3], []]
STEPS = np.tri(4, 5) - np.tri(4, 5).mean(axis=1, keepdims=True)
LISTED = {
    "dictionary": (gb.Dictionary(WIDE), np.vstack([WIDE.T, -WIDE.T])),
    "total variation": (gb.TotalVariation(), np.vstack([STEPS, -STEPS])),
    "boxes": (
        gb.Groups(BOXES, np.inf),
        np.vstack([SIGNS * np.isin(np.arange(5), group) for group in BOXES]),
    ),
    "owl": (
        gb.OWL(OWL_WEIGHTS),
        np.array([s / OWL_WEIGHTS[: np.count_nonzero(s)].sum() for s in SIGNS if s.any()]),
    ),
}


@pytest.mark.parametrize(("atoms", "listed"), LISTED.values(), ids=LISTED)
def test_oracles_agree_with_a_list_of_all_atoms(atoms, listed):
    for z in gaussian(np.random.default_rng(0), (50, 5)):
        np.testing.assert_allclose(atoms.expose(z), listed[np.argmax(listed @ z)], atol=1e-14)


def test_owl_is_the_largest_weighted_sum_over_orders():
    x = np.array([1.0, -3, 0, 3, 2])
    largest = max(OWL_WEIGHTS @ np.abs(order) for order in permutations(x))
    assert gb.OWL(OWL_WEIGHTS).gauge(x) == largest


def test_the_total_variation_prox_meets_its_optimality_conditions():
    rng = np.random.default_rng(0)
    for _ in range(300):
        v, weight = np.round(gaussian(rng, (rng.integers(2, 60),)), 1), 10 ** rng.uniform(-4, 1)
        x = gb.TotalVariation().prox(v, weight)
        sums = np.cumsum(x - v)
        assert abs(sums[-1]) <= 1e-12
        assert np.abs(sums).max() <= weight + 1e-12
        assert sums[:-1] @ np.diff(x) == pytest.approx(weight * np.abs(np.diff(x)).sum())


@pytest.mark.parametrize("norm", [2, np.inf])
def test_the_latent_gauge_of_a_prox_is_the_one_its_alignment_proves(norm):
    """Random groups come duplicated, nested and empty, and leave coordinates uncovered."""
    rng = np.random.default_rng(0)
    for _ in range(30):
        members = [rng.choice(20, rng.integers(1, 7), replace=False) for _ in range(12)]
        atoms = gb.Groups([*members, members[0], members[1][:1], []], norm)
        v = gaussian(rng, (22,)) * 10 ** rng.uniform(-2, 0, 22)
        weight = atoms.support(v) * rng.uniform(0.05, 0.9)
        x = atoms.prox(v, weight)
        assert atoms.gauge(x) == pytest.approx((v - x) @ x / weight, rel=1e-10)
        assert (atoms.scores(v - x)[atoms.magnitudes(x) > 1e-9] >= weight * (1 - 1e-4)).all()


@pytest.mark.parametrize("norm", [2, np.inf])
@pytest.mark.parametrize("size", [40, 600])
def test_latent_groups_decompose_entries_of_any_size_exactly(norm, size):
    rng = np.random.default_rng(0)
    atoms = gb.Groups([range(first, first + 3) for first in range(size - 2)], norm)
    x = gaussian(rng, (size,)) * 10 ** rng.uniform(-30, 0, size)
    np.testing.assert_allclose(atoms.synthesise(atoms.latent(x), x.shape), x, rtol=1e-12)
    assert atoms.gauge(x) <= np.abs(x).sum()


def test_unused_groups_get_exactly_zero():
    atoms = gb.Groups([range(first, first + 4) for first in range(9)])
    assert np.flatnonzero(atoms.magnitudes(1.0 * (np.arange(12) // 4 == 1))).tolist() == [4]


@pytest.mark.parametrize("atoms", [gb.Groups([[0, 1], [1, 2]]), gb.Dictionary(TALL)])
def test_a_point_out_of_reach_is_infeasible(atoms):
    y = np.ones(6)
    assert atoms.gauge(y) == np.inf
    assert not gb.Problem(gb.SquaredDistance(y), gb.Ball(1e9), atoms).certify(y).confirms(1e-2)
    with pytest.raises(ValueError, match="no nonnegative combination"):
        atoms.decompose(y)


def test_a_dictionary_with_widely_spread_columns_is_a_weighted_l1_norm():
    lengths, x = 10.0 ** np.arange(-6, 7, 3), np.array([1e-6, -1e-3, 1, 1e3, 1e6])
    for matrix in np.diag(lengths), np.hstack([np.diag(lengths), np.diag(lengths) / 2]):
        assert gb.Dictionary(matrix).gauge(x) == pytest.approx(5)


def test_the_sinusoid_oracle_finds_the_highest_peak():
    rng = np.random.default_rng(0)
    twins = [waves(np.array([0.3, 0.3 + d / 20]), 20) @ [1, 0.999] for d in np.linspace(0, 2, 40)]
    for z in [*gaussian(rng, (40, 20), complex), *twins, np.eye(20)[3]]:
        start = np.abs(np.fft.fft(z, 2**14)).argmax() / 2**14
        found = minimize_scalar(
            lambda d, z=z, start=start: -abs(np.vdot(waves(start + d, 20), z)),
            bounds=(-1e-4, 1e-4),
            options={"xatol": 1e-12},
        )
        assert gb.Sinusoids().support(z) == pytest.approx(-found.fun, rel=1e-12)


def test_separated_sinusoids_are_recovered_off_the_grid():
    frequencies, amplitudes = np.array([0.99999, 0.2371, 0.6]), np.array([3, 2j, -1])
    x = waves(frequencies, 24) @ amplitudes
    np.testing.assert_allclose(gb.Sinusoids().spectrum(x), [frequencies, amplitudes], atol=1e-10)
    np.testing.assert_allclose(gb.Sinusoids().peaks(x, 0.5)[0], frequencies[:2], atol=0.1 / 24)


def test_a_positive_sum_of_sinusoids_has_the_gauge_of_its_first_entry():
    rng = np.random.default_rng(0)
    for frequencies in rng.random(40), 0.5 + 1e-3 * rng.random(6):
        x = waves(frequencies, 16) @ rng.random(frequencies.size)
        assert gb.Sinusoids().gauge(x) == pytest.approx(x[0].real, rel=1e-9)


@pytest.mark.parametrize("name", ["dct", "haar", "db4", "sym5"])
@pytest.mark.parametrize("shape", [(16,), (8, 12), (4, 2, 6)])
def test_named_bases_are_orthonormal(name, shape):
    x = gaussian(np.random.default_rng(0), shape)
    found = gb.Transformed(gb.L1(), name).decompose(x)
    np.testing.assert_allclose(found.dense(), x, atol=1e-10)
    assert np.linalg.norm(found.coefficients) == pytest.approx(np.linalg.norm(x))


def test_a_large_operator_is_not_made_dense():
    lengths, x = np.tile([1.0, 2.0], 50_000), np.zeros(100_000)
    x[:2] = 3, -4
    assert gb.Transformed(gb.L1(), sparse.diags_array(lengths)).gauge(x) == pytest.approx(5)
    frame = sparse.hstack([sparse.eye_array(2_000), 2 * sparse.eye_array(2_000)])
    assert gb.Transformed(gb.L1(), frame).gauge(x[:2_000]) == pytest.approx(3.5)


def test_a_sum_exposes_every_pairing_and_a_union_every_part():
    z, double = np.array([1.0, -1.0, 0.5]), gb.Transformed(gb.L1(), 2)
    pairings = {tuple(atom) for atom in gb.Sum(gb.L1(), double).exposed(z)}
    assert pairings == {(3, 0, 0), (1, -2, 0), (2, -1, 0), (0, -3, 0)}
    assert [len(gb.Union(gb.L1(), double).exposed(z, tol)) for tol in (0.1, 0.5)] == [2, 5]


@pytest.mark.parametrize(
    ("build", "shape", "message"),
    [
        (lambda: gb.Groups([[0, 1]], norm=1), (3,), "norm must be one of"),
        (lambda: gb.Groups([[], []]), (3,), "every group is empty"),
        (lambda: gb.Groups([0, 0, 1]), (3,), "group 0 must be a sequence"),
        (lambda: gb.Groups([[0], [0.5]]), (3,), "group 1 must be a sequence of integer"),
        (lambda: gb.Groups([[0, -1]]), (3,), "negative position"),
        (lambda: gb.Groups([[1, 1]]), (3,), "twice"),
        (lambda: gb.Groups([[0, 3]]), (3,), "only 3 entries"),
        (lambda: gb.Dictionary(np.eye(2)), (3,), "2 rows"),
        (lambda: gb.Dictionary([[np.nan]]), (1,), "finite"),
        (lambda: gb.Dictionary(1j * np.eye(2)), (2,), "x is real"),
        (lambda: gb.OWL([1, 2]), (2,), "nonincreasing"),
        (lambda: gb.OWL([0, 0]), (2,), "first must be positive"),
        (lambda: gb.OWL([2, 1]), (3,), "2 weights"),
        (gb.TotalVariation, (3, 3), "real vector"),
        (gb.Sinusoids, (3, 3), "vector"),
        (gb.Nuclear, (3,), "matrix"),
        (gb.Trace, (3, 2), "square"),
        (lambda: gb.Trace(np.diag([1, -1])), (2, 2), "positive semidefinite"),
        (lambda: gb.Trace(np.eye(3)), (2, 2), "weight has shape"),
        (lambda: gb.Transformed(gb.L1(), "bior2.2"), (4,), "orthogonal wavelet"),
        (lambda: gb.Transformed(gb.L1(), "haar"), (5,), "even length"),
        (lambda: gb.Transformed(gb.L1(), 0), (5,), "positive"),
        (lambda: gb.Transformed(gb.Nuclear(), WIDE, (2, 4)), (5,), "takes 9 entries"),
        (lambda: gb.Sum(gb.L1(), gb.Nuclear()), (3,), "matrix"),
        (gb.Union, (3,), "one or more Atoms"),
        (lambda: LowRank(np.eye(2), [1]), (3,), "factors need shapes"),
        (lambda: Combination([1, 2], [np.ones(3)]), (3,), "as many coefficients"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, shape, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gb.Problem(gb.SquaredDistance(np.ones(shape)), gb.Ball(1), build())
