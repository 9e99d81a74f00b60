import numpy as np
from numpy.testing import assert_allclose

from gaugebench.solvers.working_set.path.cholesky import Factor

rng = np.random.default_rng(0)
B = rng.standard_normal((80, 60))
H = B.T @ B


def test_the_factor_solves_the_system_after_any_changes():
    factor = Factor()
    factor.reset(np.arange(5), H[:5, :5].copy())
    for _ in range(20):
        entering = rng.permutation(np.setdiff1d(np.arange(60), factor.slots))[:15]
        factor.append(entering, H[np.ix_(entering, [*factor.slots, *entering])], 0)
        factor.keep(rng.random(60) < 0.8)
        x, residual, slots = np.zeros(60), rng.standard_normal(60), factor.slots
        factor.newton_step(x, residual, np.zeros(60))
        assert_allclose(H[np.ix_(slots, slots)] @ x[slots], -residual[slots], atol=1e-8)


def test_a_step_ends_at_the_minimum_of_a_face():
    factor = Factor()
    factor.reset(np.arange(60), H.copy())
    x, residual = np.ones(60), 50 * rng.standard_normal(60)
    factor.newton_step(x, residual, np.ones(60))
    assert x.min() == 0
    assert set(factor.slots) == set(np.flatnonzero(x))
    assert_allclose((residual + H @ (x - 1))[x > 0], 0, atol=1e-7)


def test_a_dependent_column_enters_only_if_it_is_required():
    twice = H[np.ix_([0, 1, 0], [0, 1, 0])]
    for n_required, size in (0, 2), (3, 3):
        factor = Factor()
        factor.append(np.arange(3), twice.copy(), n_required)
        assert factor.size == size
