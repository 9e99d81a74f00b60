from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import gaugebench as gb
from gaugebench.datasets.synthetic.lp_ball import projection
from gaugebench.problems.prox.lp_prox import lp_prox

EXPONENTS = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]


def project(y, p, radius):
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(radius), sparsifier=gb.Lp(p))
    return gb.solve(problem, "lp-global")


def brute_force(y, p, radius):
    """Try every way to share out the radius on a grid, and polish the best."""
    grid = np.linspace(0, 1, {2: 2001, 3: 121, 4: 31}[y.size])
    shares = np.array(list(product(grid, repeat=y.size - 1)))
    shares = np.c_[shares, 1 - shares.sum(axis=1)]
    shares = shares[shares[:, -1] >= -1e-12]

    def objective(shares):
        levels = radius * np.abs(shares) / np.abs(shares).sum(axis=-1, keepdims=True)
        return np.sum(np.maximum(np.abs(y) - levels ** (1 / p), 0) ** 2, axis=-1) / 2

    start = shares[np.argmin(objective(shares))]
    return minimize(objective, start, method="Nelder-Mead", options={"maxiter": 60}).fun


@pytest.mark.parametrize("p", EXPONENTS)
def test_no_point_found_by_brute_force_is_better(p):
    rng = np.random.default_rng(int(100 * p))
    for trial in range(15):
        y = rng.standard_normal(2 + trial % 3)
        y = np.round(y) + 0.5 if trial % 4 == 0 else y
        radius = rng.uniform(0.02, 1) * np.sum(np.abs(y) ** p)
        result, best = project(y, p, radius), brute_force(y, p, radius)
        assert np.sum(np.abs(result.x) ** p) <= radius
        assert result.certificate.lower_bound <= result.objective <= best + 1e-12


@pytest.mark.parametrize(
    ("size", "p", "optimum"),
    [
        (100_000, 0.1, 46248.4943),
        (100_000, 0.3, 47026.3227),
        (100_000, 0.5, 47551.8626),
        (100_000, 0.7, 47876.8835),
        (100_000, 0.9, 47995.9021),
        (2000, 0.5, 949.7519),
        (2000, 0.8, 958.6182),
    ],
)
def test_reference_optima_and_their_bounds(size, p, optimum):
    result = gb.solve(projection(np.random.default_rng(0), size, p)[0])
    assert (result.solver, result.status) == ("lp-global", "converged")
    assert result.objective == pytest.approx(optimum, abs=1e-4)
    closeness = 1e-6 if size == 100_000 else 1e-5
    assert 0 <= result.objective - result.certificate.lower_bound <= closeness * optimum


@pytest.mark.parametrize("share", [0.001, 0.3, 0.999])
@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_many_ties_match_a_search_over_equal_entries(p, share):
    size = 3000
    result, kept = project(np.ones(size), p, share * size), np.arange(1, size + 1)
    common = np.minimum(share * size / kept, 1) ** (1 / p)
    best = np.min(kept * (1 - common) ** 2 + size - kept) / 2
    assert result.certificate.infeasibility == 0
    assert result.certificate.lower_bound <= result.objective <= best * (1 + 1e-9)


@pytest.mark.parametrize("p", EXPONENTS)
def test_scalar_prox_matches_a_fine_grid(p):
    for a, multiplier in np.random.default_rng(0).uniform(0.01, 2, (30, 2)):
        x = np.r_[np.linspace(0, a, 20_001), lp_prox(a, multiplier, p)]
        values = (x - a) ** 2 / 2 + multiplier * x**p
        assert values[-1] <= values.min() + 1e-14
