"""Data that could pass for something else."""

import numpy as np
import pandas as pd
import pytest

import gaugebench as gb
from gaugebench.solvers.shared.screening import possible_atoms


@pytest.mark.parametrize("sparsifier", [None, gb.MCP()])
def test_an_offset_that_an_intercept_absorbs_does_not_loosen_the_certificate(sparsifier):
    rng = np.random.default_rng(0)
    A, b = np.c_[rng.standard_normal((30, 5)), np.ones(30)], rng.standard_normal(30)

    def verdict(offset):
        loss, atoms = gb.LeastSquares(A, b + offset), gb.L1([1, 1, 1, 1, 1, 0])
        return gb.Problem(loss, gb.Linear(1), atoms, sparsifier).certify([1, 0, 0, 0, 0, offset])

    assert verdict(1e7).relative_gap == pytest.approx(verdict(0).relative_gap, rel=1e-4)


def test_total_variation_is_solved_as_well_far_from_zero():
    y = np.repeat([0, 1, -1], 10) + np.random.default_rng(0).standard_normal(30)
    near, far = (
        gb.solve(gb.Problem(gb.SquaredDistance(v), gb.Linear(1), gb.TotalVariation()), "fc-cg")
        for v in (y, y + 1e6)
    )
    assert far.objective == pytest.approx(near.objective, rel=1e-7)


def test_data_that_the_free_directions_fit_exactly_is_certified():
    problem = gb.Problem(gb.SquaredDistance([0.1] * 7), gb.Linear(1), gb.TotalVariation())
    assert gb.solve(problem, "fc-cg").status == "converged"


def test_the_objective_checks_its_point():
    problem = gb.Problem(gb.SquaredDistance([2, 1]), gb.Linear(1), gb.TotalVariation())
    assert problem.objective(np.uint8([2, 1])) == problem.objective(pd.Series([2, 1])) == 1
    with pytest.raises(ValueError, match="shape"):
        problem.objective(np.ones((2, 1)))


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "a", np.nan],
        pd.Series(["a", "b", pd.NA], dtype="string"),
        np.ma.array([0, 1, 1], mask=[0, 0, 1]),
    ],
)
def test_a_missing_label_is_no_class(labels):
    with pytest.raises(ValueError, match="missing"):
        gb.Logistic(np.eye(3), labels)


@pytest.mark.parametrize("form", [list, lambda rows: pd.DataFrame(rows).convert_dtypes()])
def test_none_and_na_are_unobserved(form):
    assert gb.ObservedEntries(form([[1, None], [2, 3]])).targets.tolist() == [1, 2, 3]


def noisy_steps(seed, m=30, n=50):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return gb.LeastSquares(A, A[:, 10:18].sum(axis=1) + 0.3 * rng.standard_normal(m))


@pytest.mark.parametrize(
    "atoms",
    [gb.TotalVariation(), gb.Transformed(gb.L1(), "dct"), gb.OWL(np.linspace(2, 1, 50))],
    ids=lambda atoms: type(atoms).__name__,
)
@pytest.mark.parametrize("seed", range(2))
def test_the_default_solver_certifies_an_exact_fit_of_noisy_data(atoms, seed):
    result = gb.solve(gb.MinimumGauge(noisy_steps(seed), 0, atoms), max_iter=2000)
    assert result.status == "converged"


@pytest.mark.parametrize("penalty", [gb.Power(1e-4, 2), gb.LogBarrier(30, 100)])
def test_the_default_solver_copes_with_a_weak_penalty_on_overlapping_groups(penalty):
    atoms = gb.Groups([range(i, i + 10) for i in range(0, 41, 5)], norm=np.inf)
    assert gb.solve(gb.Problem(noisy_steps(0), penalty, atoms), max_iter=400).status == "converged"


def test_a_start_refused_on_a_searched_gauge_points_to_the_factored_form():
    problem = gb.Problem(gb.SquaredDistance([1, 2]), gb.Ball(1), gb.Sinusoids())
    with pytest.raises(ValueError, match=r"infeasible.*result\.point"):
        gb.solve(problem, x0=[5, 5])


@pytest.mark.filterwarnings("error")
def test_screening_from_a_diverged_point_keeps_everything_quietly():
    problem = gb.Problem(gb.SquaredDistance([1, 2]), gb.Power(1, 2))
    assert possible_atoms(problem, [1e200, 0]).all()


def test_safe_screening_drops_nothing_when_a_score_overflows():
    for seed in range(12):
        loss = noisy_steps(seed, m=20, n=20)
        steep = gb.LeastSquares(30 * loss.operator.matrix, loss.targets)
        problem = gb.Problem(steep, gb.Power(0.5, 2), gb.Groups(np.arange(20).reshape(4, 5)))
        result = gb.solve(problem, "p-cgm", screening=True, max_iter=300, judge_at=range(300))
        assert result.status == "diverged"
        assert result.kept.all()
