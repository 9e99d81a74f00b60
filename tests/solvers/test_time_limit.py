"""``max_time`` on a clock that only products move."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion, intensities
from gaugebench.numerics import deadline, factorisations, panels
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.tally import Tally
from gaugebench.problems.certificates.spectral import support_bound
from gaugebench.problems.prox.latent_groups import dykstra
from gaugebench.solvers import clock, driver, registry
from gaugebench.solvers.base import Batch, Estimated, refusal
from gaugebench.solvers.proximal.prox.local_program import LocalProgram


class Time:
    now = 0.0
    per_product = 0.02


@pytest.fixture
def time(monkeypatch):
    time, add = Time(), Tally.add

    def timed_add(tally, entries):
        add(tally, entries)
        time.now += time.per_product

    monkeypatch.setattr(Tally, "add", timed_add)
    monkeypatch.setattr(clock, "perf_counter", lambda: time.now)
    monkeypatch.setattr(driver, "perf_counter", lambda: time.now)
    return time


@dataclass(frozen=True)
class Scripted(gb.Solver):
    name = "scripted"
    script: object

    def iterate(self, problem, x0):
        return self.script(problem.loss, x0)


def lasso():
    return gb.Problem(gb.LeastSquares(np.eye(2), [3.0, 2.0]), gb.Linear(1))


def phase_retrieval(form):
    """Every product with a matrix goes through F here, and so takes time."""
    F, signal, values, noise = intensities(np.random.default_rng(0), 260, 700, noise=0.01)
    loss = gb.LeastSquares(gb.PhaseLift(F), values)
    if form == "least gauge":
        return gb.MinimumGauge(loss, noise**2 / 2, gb.Trace())
    return gb.Problem(loss, gb.Ball(np.linalg.norm(signal) ** 2), gb.Trace())


@pytest.mark.parametrize("max_time", [0, 4])
@pytest.mark.parametrize(
    ("solver", "form"),
    [
        ("low-rank", "ball"),
        ("low-rank", "least gauge"),
        ("gauge-dual", "least gauge"),
        ("dual-cg", "ball"),
        ("cutting-plane", "ball"),
    ],
)
def test_the_wait_ends_within_a_second_and_the_gap_is_still_proved(time, solver, form, max_time):
    problem = phase_retrieval(form)
    result = gb.solve(problem, solver, max_time=max_time)
    assert result.status == "max_time"
    assert result.wall_time <= max_time + 1.2
    unhurried = problem.certify(result.point, result.dual)
    assert result.objective == unhurried.objective
    assert result.certificate.lower_bound <= unhurried.lower_bound * (1 + 1e-9)


def test_a_lipschitz_estimate_is_interrupted(time):
    A = np.random.default_rng(0).standard_normal((60, 80))
    problem = gb.Problem(gb.LeastSquares(A, A[:, 0]), gb.Linear(1))
    time.per_product = 0.1
    result = gb.solve(problem, "ista", backtracking=False, max_time=1)
    assert (result.status, result.n_iter) == ("max_time", 0)
    assert result.wall_time <= 2
    assert problem.loss.lipschitz == pytest.approx(np.linalg.norm(A, 2) ** 2)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_copy_for_compiled_loops_is_interrupted(monkeypatch, intercept):
    monkeypatch.setattr(panels, "_WORK_PER_CALL", 1)
    A = np.random.default_rng(0).standard_normal((6, 8))
    operator = gb.LeastSquares(A, A[:, 0], intercept=intercept).operator
    with pytest.raises(deadline.Overdue), deadline.until(count(2, -1).__next__, interrupts=True):
        _ = operator.columns
    expected = A - intercept * A.mean(axis=0)
    np.testing.assert_allclose(operator.columns.values, expected.ravel(order="F"), atol=1e-14)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_judgement_takes_no_whole_product_for_each_unpenalised_column(nonnegative):
    A = np.random.default_rng(0).standard_normal((60, 300))
    atoms = gb.L1(1.0 * (np.arange(300) >= 20), nonnegative=nonnegative)
    problem = gb.Problem(gb.LeastSquares(A, A[:, -1]), gb.Linear(1), atoms)
    problem.certify(np.zeros(300))
    assert problem.loss.operator.tally.entries[0] <= 4 * A.size


@pytest.mark.parametrize("atoms", [gb.Nuclear(), gb.Trace()])
def test_a_factorisation_that_cannot_end_in_time_is_not_begun(time, monkeypatch, atoms):
    monkeypatch.setattr(factorisations, "_NEGLIGIBLE_WORK", 0)
    monkeypatch.setattr(factorisations, "_seconds_a_multiplication", lambda: 1.0)
    problem = gb.Problem(gb.ObservedEntries(np.diag([3.0, 2, 1])), gb.Linear(1), atoms)
    with pytest.warns(UserWarning, match="too short for one step of fista: an .* of 3 x 3") as told:
        result = gb.solve(problem, "fista", max_time=20)
    assert (result.status, result.n_iter, told[0].filename) == ("max_time", 0, __file__)
    assert gb.solve(problem, "fista", max_time=200).status == "converged"


@pytest.mark.parametrize(("deferred", "n_iter"), [(False, 7), (True, 6)])
def test_an_endless_step_gives_way_to_the_last_sound_iterate(time, deferred, n_iter):
    def script(loss, x0):
        for k in range(1, 8):  # the driver judges up to the sixth
            x = np.full(2, k / 10)
            yield gb.Step(x.copy if deferred else x)
        while True:
            try:
                loss.gradient(x0)
            except Exception:
                continue

    result = gb.solve(lasso(), Scripted(script), max_time=5)
    assert (result.status, result.n_iter) == ("max_time", n_iter)
    np.testing.assert_array_equal(result.x, n_iter / 10)
    assert result.wall_time <= 6


def test_the_limit_reaches_into_an_inner_solve(time):
    def creep(loss, x0):
        while True:
            yield x0 + 0 * loss.gradient(x0)

    def outer(loss, x0):
        gb.solve(lasso(), Scripted(creep), max_iter=10**4)
        pytest.fail("the inner solve returned")
        yield x0

    assert gb.solve(lasso(), Scripted(outer), max_time=1).wall_time <= 2


def test_slow_judging_comes_out_of_the_limit_but_a_callback_does_not(time):
    def script(loss, x0):
        while True:
            time.now += 0.1
            yield x0

    def callback(iterate):
        for _ in range(5):
            problem.loss.gradient(iterate.x)

    problem, time.per_product = lasso(), 1.0
    plain = gb.solve(problem, Scripted(script), max_time=30)
    assert 27 <= plain.wall_time <= 31
    watched = gb.solve(problem, Scripted(script), max_time=30, callback=callback)
    assert watched.n_iter == plain.n_iter


def test_a_solver_is_not_resumed_once_a_judgement_has_used_up_the_time(time):
    def script(loss, x0):
        time.now += 4
        time.per_product = 1.0
        yield x0 + 1
        pytest.fail("it was resumed")

    result = gb.solve(lasso(), Scripted(script), max_time=5)
    assert (result.status, len(result.trace)) == ("max_time", 2)


def test_a_compiled_loop_returns_to_python_often_enough_for_ctrl_c(time):
    sizes = [1]

    def script(loss, x0):
        while True:
            time.now += sizes[-1] * 1e-3
            sizes.append((yield Batch(x0, sizes[-1])))

    gb.solve(lasso(), Scripted(script), max_iter=100_000)
    assert 100 <= max(sizes) <= 250


def test_no_solver_takes_a_product_after_the_deadline(time):
    A = np.random.default_rng(0).standard_normal((30, 40)) + 0j  # complex, so nothing is compiled
    problem = gb.Problem(gb.LeastSquares(A, A[:, :9].sum(axis=1)), gb.Ball(8))
    time.per_product = 0.1
    for name in registry.names():
        if refusal(registry.create(name), problem) is None:
            assert gb.solve(problem, name, max_time=2, tol=0).wall_time <= 3, name


@pytest.mark.parametrize("atoms", [gb.Nuclear(), gb.Trace()])
@pytest.mark.parametrize("looks", [0, 1, 3, 10, 30])
@pytest.mark.parametrize("has_factors", [False, True])
def test_a_hurried_bound_lies_above_the_support(atoms, looks, has_factors):
    z, truth = completion(np.random.default_rng(looks), 120, 3, density=0.3, noise=3)
    z = z + z.T
    values = np.linalg.eigvalsh(z.toarray())
    support = values[-1] if isinstance(atoms, gb.Trace) else np.abs(values).max()
    x = LowRank(truth.left, truth.weights) if has_factors else None
    with deadline.until(count(looks, -1).__next__, interrupts=False):
        assert support * (1 - 1e-12) <= support_bound(atoms, z, x) < np.inf


def windows(size):
    return gb.Groups([range(first, first + 10) for first in range(0, size - 9, 5)], norm=np.inf)


def linear_program(v):
    program = LocalProgram(gb.Problem(gb.SquaredDistance(v), gb.Ball(1), windows(v.size)), np.inf)
    program.set_point(np.zeros(v.size), v, 1.0, 1e3)
    program.tangent(0.1)


def sweeps(v):
    groups = windows(v.size)
    dykstra(v, groups.indices, groups.starts, 1e-3, 2, tol=0)


@pytest.mark.parametrize("task", [linear_program, sweeps])
def test_a_long_prox_is_ended_once_it_has_begun(task):
    seconds_left = count(1, -1)
    with pytest.raises(deadline.Overdue), deadline.until(seconds_left.__next__, interrupts=True):
        task(np.random.default_rng(0).standard_normal(6_000))
    assert next(seconds_left) >= -3


def test_estimated_steps_are_judged_near_the_limit_only(time):
    """Otherwise nothing would show how much time to keep back for the last judgement."""

    def script(loss, x):
        while True:
            time.now += 1
            yield Estimated(x, relative_gap=1.0)

    times = gb.solve(lasso(), Scripted(script), max_time=100).trace["time"]
    assert 50 < times[1] < 70
    assert len(times) > 3
