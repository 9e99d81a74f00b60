from fractions import Fraction

import numpy as np
import pytest

from gaugebench.problems.prox.l1_ball import project_magnitudes


def exact_projection(values, weights, budget):
    """Sort and threshold in rational arithmetic."""
    pairs = [(Fraction(v), Fraction(w)) for v, w in zip(values, weights, strict=True)]
    threshold, used, squares = 0, -Fraction(budget), 0
    for v, w in sorted(pairs, key=lambda pair: -pair[0] / pair[1]):
        used, squares = used + w * v, squares + w * w
        threshold = max(threshold, used / squares)
    return np.array([float(max(v - threshold * w, 0)) for v, w in pairs])


def assert_exact(values, weights, budget):
    x, exact = (
        project_magnitudes(values, weights, budget),
        exact_projection(values, weights, budget),
    )
    np.testing.assert_allclose(x, exact, rtol=0, atol=1e-12)
    assert weights @ x == pytest.approx(weights @ exact, rel=1e-12)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("spread", [0, 2, 60])
def test_matches_exact_arithmetic(spread, ties):
    rng = np.random.default_rng(spread)
    for _ in range(150):
        size = rng.integers(1, 10)
        values = rng.choice([0.5, 1.0, 2.0], size) if ties else rng.standard_normal(size)
        exponents = rng.choice([0, spread], size) if ties else rng.uniform(-0.5, 0.5, size) * spread
        assert_exact(values, 10.0**exponents, 10 ** rng.uniform(-3, 1))


@pytest.mark.parametrize("heavy", np.geomspace(1e12, 1e18, 25))
def test_a_heavy_entry_among_many_light_ones_takes_the_spare_budget(heavy):
    values = np.r_[2.85, np.random.default_rng(0).uniform(2.9, 4, 500)]
    weights = np.r_[heavy, 0.5 / np.sqrt(values[1:])]
    assert_exact(values, weights, weights[1:] @ values[1:] + 3.5)


def test_zero_weight_is_free_and_infinite_weight_is_zero():
    x = project_magnitudes(np.array([5.0, 5.0, 5.0]), np.array([0, np.inf, 2.0]), 1.0)
    np.testing.assert_array_equal(x, [5, 0, 0.5])
