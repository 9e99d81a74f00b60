"""The real-data runs against values from independent runs, and the experiments' measurements."""

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.real import mnist_pair
from gaugebench.datasets.synthetic.planted import sparse_vector
from gaugebench.datasets.synthetic.sensing import noiseless_loss, one_class_loss
from gaugebench.experiments.sun_bach_2020.measurements import solution
from gaugebench.experiments.sun_bach_2020.mnist_screening import MnistScreening
from gaugebench.experiments.sun_bach_2022.dorothea import Dorothea, f1_score
from gaugebench.experiments.sun_bach_2022.measurements import linearise
from gaugebench.experiments.sun_bach_2022.sensing import Sensing, identifying_gap
from gaugebench.experiments.sun_bach_2022.tv_sensing import TvSensing
from tests import realdata
from tests.solvers.conditional_gradient.reference import regression


def run(experiment, name):
    """Return the measurements of one case at the standard scale, and its result."""
    case = next(case for case in experiment.cases("standard") if case.name == name)
    [spec], results = case.labelled_solvers.values(), []

    def solve(problem, **options):
        results.append(gb.solve(problem, spec, **vars(case.budget), **options))
        return results[0]

    return experiment.run(case, np.random.default_rng(0), solve), results[0]


def test_mnist():
    realdata.require("mnist")
    measured, _ = run(MnistScreening(), "squared 0.01")
    assert [measured[name] for name in ("kept_early", "kept_halfway", "kept")] == [58, 26, 19]
    assert measured["test_error"] == pytest.approx(0.138, abs=1e-3)
    assert measured["wrongly_screened"] == 0


def test_a_run_solved_in_one_step_is_screened_at_its_solution():
    realdata.require("mnist")
    measured, result = run(MnistScreening(), "ball 0.32")
    assert result.n_iter == 1
    assert measured["kept_early"] == measured["kept"] == measured["support"] == 1


def test_mnist_at_a_weaker_weight():
    realdata.require("mnist")
    data = mnist_pair(4, 9)
    problem = gb.Problem(gb.Logistic(data.train, data.train_labels), gb.Power(0.001, 2))
    x = solution(problem).x
    assert np.mean((data.test @ x > 0) != (data.test_labels > 0)) == pytest.approx(0.082, abs=2e-3)


def test_mnists_smoothness_in_the_l1_norm():
    realdata.require("mnist")
    loss = gb.Logistic(*mnist_pair(4, 9)[:2])
    smoothness = loss.curvature * gb.L1().squared_images(loss.operator).max()
    assert smoothness == pytest.approx(0.1925, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "nonzeros"),
    [("CGM", 240), ("PCGM-1", 230), ("PCGM-2", 300), ("RPCGM-1", 65), ("RPCGM-2", 85)],
)
def test_dorothea(name, nonzeros):
    realdata.require("dorothea")
    measured, result = run(Dorothea(), name)
    assert measured["nonzeros"] == pytest.approx(nonzeros, rel=0.05)
    assert 0.455 <= measured["test_f1"] <= 0.535
    assert 0.555 <= result.trace.query("n_iter % 10 == 0")["test_f1"].max() <= 0.575
    assert measured["train_f1"] == 1  # which the paper's F1 shows as 0.5
    if name.startswith(("CGM", "PCGM")):
        assert result.trace["tangent_gap"].iloc[-1] == pytest.approx(result.certificate.gap)


def test_dorothea_without_regularisation():
    realdata.require("dorothea")
    assert run(Dorothea(), "unregularised")[0]["test_f1"] == pytest.approx(0.333, abs=1e-3)


def test_f1_by_hand():
    labels = np.array([1, 1, 1, -1, -1])
    assert f1_score(np.array([2, 0, -1, 3, 0]), labels) == pytest.approx(2 / (2 + 3))
    assert f1_score(np.zeros(5), labels) == 0


def test_the_one_class_loss_is_that_of_labels_all_one():
    samples, x = np.random.default_rng(0).standard_normal((7, 3)), np.array([1.0, -2, 0.5])
    loss = one_class_loss(np.random.default_rng(0), 7, 3)
    assert loss.value(x) == pytest.approx(np.log1p(np.exp(-samples @ x)).mean())


def test_the_tangent_gap_of_a_convex_problem_is_the_certificates():
    problem = gb.Problem(gb.LeastSquares(*regression()), gb.Power(0.3, 2))
    result = gb.solve(problem, "p-cgm", offset=10, max_iter=100)
    assert linearise(problem, result.x).gap == pytest.approx(result.certificate.gap)


def test_the_identifying_gap_by_hand():
    # With A = 2I and a ball of radius 1: x* = (1, 0), z* = (8, 2), so delta = 6 and L = 4.
    problem = gb.Problem(gb.LeastSquares(2 * np.eye(2), np.array([6.0, 1.0])), gb.Ball(1))
    assert identifying_gap(problem, np.array([1.0, 0.0])) == pytest.approx(6**2 / (16 * 4))


def test_the_support_of_a_reweighted_run_is_where_its_scores_are_highest():
    measured, result = run(Sensing(), "p=10 weight=0.001 theta=0.75 variance=1/n")
    rng = np.random.default_rng(0)
    loss = noiseless_loss(rng, sparse_vector(rng, 100, 10), 100, 1 / 100)
    scores = np.abs(loss.gradient(result.x)) * (0.75 + np.minimum(np.abs(result.x), 0.25))
    assert measured["support"] == np.sum(scores > 0.999 * scores.max())
    is_exact = result.trace["n_kept"] == measured["support"]
    assert measured["identified_at"] > result.trace["n_iter"][~is_exact].max()
    assert is_exact[result.trace["n_iter"] >= measured["identified_at"]].all()


def test_the_planted_jumps_are_the_signals_blocks():
    experiment = TvSensing()
    used = np.flatnonzero(experiment.atoms().magnitudes(experiment.signal()))
    assert tuple(used) == experiment.planted
