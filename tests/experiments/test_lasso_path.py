from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.experiments.ours import path_routines
from gaugebench.experiments.ours.lasso_path import LassoPath
from gaugebench.experiments.ours.path_routines import TOLERANCES, PeerPath, loosest_tolerance
from gaugebench.experiments.ours.whole_path import WholePath
from gaugebench.reports.verdicts import judge
from gaugebench.runner.sources import Sources
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers import clock
from tests.reports.samples import program
from tests.runner.support import planned

RNG = np.random.default_rng(0)
A = np.asfortranarray(RNG.standard_normal((40, 8)))
B = A[:, 0] - A[:, 1] + RNG.standard_normal(40)


@pytest.fixture(scope="module")
def lasso():
    return WholePath.proved(A, B, is_logistic=False)


@pytest.fixture(scope="module")
def logistic():
    return WholePath.proved(sparse.csc_array(A), B > 0, is_logistic=True)


def race(path, solver):
    return gb.solve(path, solver, tol=1e-6)


def test_a_path_is_judged_by_its_worst_weight(lasso):
    coefficients = gb.path(lasso.problem, tol=1e-9).coefficients.toarray()
    assert lasso.certify(coefficients).confirms(1e-8)
    coefficients[:, 60] *= 1.1
    x = cp.Variable(8)
    objective = cp.sum_squares(A @ x - B) / 2 + lasso.weights[60] * cp.norm1(x)
    optimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    x.value = coefficients[:, 60]
    error = lasso.certify(lasso.point(coefficients)).relative_gap
    assert error == pytest.approx(objective.value / optimum - 1, rel=1e-4)


@pytest.mark.parametrize("first_guess", [1e-1, 1e-4, 1e-9])
def test_a_peer_is_charged_one_call_at_the_loosest_tolerance(lasso, first_guess, monkeypatch):
    path, exact = replace(lasso), gb.path(lasso.problem, tol=1e-9).coefficients
    now = [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])

    class Scripted(PeerPath):
        name, guesses = "scripted", (first_guess, first_guess)

        def solve(self, path, x0, effort):
            now[0] += effort
            if TOLERANCES[effort] < 1e-7:
                return None
            return path.point(exact if TOLERANCES[effort] < 2e-4 else 0.9 * exact)

    result = race(path, Scripted())
    assert (result.status, result.time) == ("converged", 8)
    assert loosest_tolerance(path, "scripted") == pytest.approx(1e-4)


@pytest.mark.parametrize("spec", ["gaugebench", "glmnet", "celer", "sklearn"])
def test_each_routine_solves_the_logistic_path(logistic, spec):
    if spec == "glmnet":
        program("Rscript")
    elif spec != "gaugebench":
        pytest.importorskip(spec)
    path = logistic
    if spec != "gaugebench":  # a few of the weights suffice
        path = replace(path, weights=path.weights[::33], lower_bounds=path.lower_bounds[::33])
    assert race(path, LassoPath().solver(spec)).status == "converged"


def test_we_are_charged_for_the_construction_and_fail_without_a_proof(lasso, monkeypatch):
    now, build = [0.0], path_routines.built
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])
    monkeypatch.setattr(path_routines, "built", lambda *data: now.insert(0, 3.0) or build(*data))
    assert race(lasso, LassoPath().solver("gaugebench")).time == 3

    class Idle(gb.Solver):
        name = "idle"

        def iterate(self, problem, x0):
            yield x0

    assert race(lasso, path_routines.OurPath(Idle())).status == "stalled"


def test_adelie_is_skipped_with_the_way_to_enter_it(lasso, monkeypatch):
    monkeypatch.delenv("GAUGEBENCH_ADELIE_PYTHON", raising=False)
    with pytest.raises(gb.UnsupportedProblem, match="set GAUGEBENCH_ADELIE_PYTHON"):
        race(lasso, LassoPath().solver("adelie"))


def test_keys_repeat_and_cover_the_code_behind_gb_path():
    assert planned([LassoPath()], scale="smoke") == planned([LassoPath()], scale="smoke")
    fingerprint, _ = Sources().fingerprint([path_routines.__name__], "gaugebench")
    assert {"package:gaugebench.solvers", "module:gaugebench._path"} <= set(fingerprint)


def outcomes(glmnet_times, **ours):
    """We take 1 s, and glmnet 9 s unless the case is listed."""
    runs = []
    for case in LassoPath().cases("standard"):
        for trial in range(case.trials):
            run = Record("lasso-path", case.name, "gaugebench", trial, gb.Status.CONVERGED, time=1)
            run = replace(run, parameters=case.parameters)
            glmnet = replace(run, solver="glmnet", time=glmnet_times.get(case.name, 9))
            runs += [replace(run, **ours), glmnet]
    return [judge(claim, Records(runs)).outcome for claim in LassoPath().claims()]


def test_each_claim_fails_for_its_own_reason():
    yes, no = "reproduced", "differs"
    assert outcomes({}) == [yes, yes, yes]
    assert outcomes({"Lasso, MNIST": 0.7}) == [no, yes, yes]
    assert outcomes({"Lasso, MNIST": 1.3, "Lasso, Gaussian": 1.3}) == [yes, "inconclusive", yes]
    assert outcomes({f"Lasso, {d}": 2 for d in ("Dorothea", "MNIST", "Gaussian")}) == [yes, no, yes]
    assert outcomes({"logistic, MNIST": 0.2}) == [yes, yes, no]
    assert outcomes({}, status=gb.Status.STALLED) == [no, no, no]
