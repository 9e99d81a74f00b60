import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import intensities
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import dense
from gaugebench.problems.losses.phase_lift import PhaseLift
from tests.problems.atoms.catalogue import gaussian, minimise


@pytest.mark.parametrize("size", [5, 260])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_operator_and_adjoint_match_their_formulas(wrap, dtype, size):
    rng = np.random.default_rng(0)
    F, u = gaussian(rng, (7, size), dtype), gaussian(rng, (7,), dtype)
    x = LowRank(gaussian(rng, (size, 2), dtype), [1, -2], gaussian(rng, (size, 2), dtype))
    lift = PhaseLift(wrap(F))
    for point in x, x.dense():
        np.testing.assert_allclose(lift.apply(point), np.diag(F @ x.dense() @ F.conj().T))
    adjoint = F.conj().T @ np.diag(u) @ F
    np.testing.assert_allclose(dense(lift.adjoint(u)), adjoint, atol=1e-12)
    np.testing.assert_allclose(dense(lift.adjoint(u).T), adjoint.T, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_the_dual_exposes_the_planted_signal(scale):
    F, signal, b, _ = intensities(np.random.default_rng(0), 12, 96)
    problem = gb.MinimumGauge(gb.LeastSquares(PhaseLift(F), scale * b), 0, gb.Trace())
    result = gb.solve(problem, "gauge-dual")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x / scale, np.outer(signal, signal.conj()), atol=1e-7)
    values, vectors = np.linalg.eigh(F.conj().T @ np.diag(result.dual) @ F)
    assert abs(np.vdot(vectors[:, -1], signal)) == pytest.approx(np.linalg.norm(signal))
    assert values[-1] * result.objective == pytest.approx(scale * b @ result.dual.real)


@pytest.mark.parametrize("solver", ["gauge-dual", "level-set"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("count", "noise"), [(40, 0.02), (10, 0.1)])
def test_noisy_and_undersampled_problems_agree_with_cvxpy(count, noise, weighted, solver):
    F, _, b, length = intensities(np.random.default_rng(1), 5, count, noise)
    weight, X = np.diag(np.arange(1.0, 6) ** weighted), cp.Variable((5, 5), hermitian=True)
    misfit = cp.norm(cp.real(cp.diag(F @ X @ F.conj().T)) - b)
    best = minimise(cp.real(cp.trace(weight @ X)), [X >> 0, misfit <= length])
    atoms = gb.Trace(weight if weighted else None)
    problem = gb.MinimumGauge(gb.LeastSquares(PhaseLift(F), b, scale=2), length**2, atoms)
    result = gb.solve(problem, solver)
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-5)


def test_negative_intensities_stall_and_zero_ones_give_zero():
    F, _, b, _ = intensities(np.random.default_rng(0), 4, 20)
    for values, status in (-b, "stalled"), (0 * b, "converged"):
        problem = gb.MinimumGauge(gb.LeastSquares(PhaseLift(F), values), 0, gb.Trace())
        assert gb.solve(problem, "gauge-dual").status == status
