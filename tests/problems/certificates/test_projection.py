"""A projection is judged on its support alone, and must get the verdict of the whole vector."""

import numpy as np
import pytest

import gaugebench as gb


@pytest.mark.parametrize("p", [0.2, 0.8])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_certificate_is_that_of_least_squares_with_the_identity(p, dtype):
    rng = np.random.default_rng(0)
    y = rng.standard_normal(30) + (1j * rng.standard_normal(30) if dtype is complex else 0)
    losses = gb.SquaredDistance(y), gb.LeastSquares(np.eye(30), y)
    for radius in 3.0, 100.0:
        short, whole = (gb.Problem(loss, gb.Ball(radius), sparsifier=gb.Lp(p)) for loss in losses)
        for share in 0, 0.1, 0.5, 1:
            x = y * rng.random(30) * (rng.random(30) < share)
            got, expected = short.certify(x), whole.certify(x)
            for name in "objective", "infeasibility", "gap", "relative_gap":
                assert getattr(got, name) == pytest.approx(getattr(expected, name), rel=1e-12)


def test_a_long_vector_whose_large_entries_escape_the_sample():
    y = np.random.default_rng(0).standard_normal(40_000)
    y[::4] *= 1e-3
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(200), sparsifier=gb.Lp(0.5))
    certificate = gb.solve(problem, "lp-global").certificate
    assert 0 <= certificate.objective - certificate.lower_bound < 1e-6 * certificate.objective
