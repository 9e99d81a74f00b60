from dataclasses import dataclass
from itertools import count, repeat

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.solvers import clock, driver
from gaugebench.solvers.base import Batch, Restart

Y = np.array([3.0, -0.5, 2.0])
PROBLEM = gb.Problem(gb.SquaredDistance(Y), gb.Linear(1))
OPTIMUM = np.array([2.0, 0, 1])


@dataclass(frozen=True)
class Scripted(gb.Solver):
    """Yields whatever its script does."""

    name = "scripted"
    script: object

    def iterate(self, problem, x0):
        return self.script(x0)


def run(script, **options):
    return gb.solve(PROBLEM, Scripted(script), **options)


def approach(x0, rate=0.9):
    return ((1 - rate**k) * OPTIMUM for k in count(1))


@pytest.fixture
def fake_time(monkeypatch):
    """A clock that moves only when a test says so."""
    now = [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])
    monkeypatch.setattr(driver, "perf_counter", lambda: now[0])
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


def test_only_the_certificate_says_converged():
    assert run(lambda x0: [OPTIMUM]).status == "converged"
    assert run(lambda x0: [0.9 * OPTIMUM]).status == "stalled"
    assert run(lambda x0: []).status == "stalled"
    assert run(lambda x0: repeat(x0), max_iter=7).status == "max_iter"


def test_judging_is_sparse_yet_stops_close_to_the_first_certified_iterate():
    def script(x0):
        return approach(x0, 0.99)

    spaced, dense = run(script), run(script, judge_at=range(10_000))
    assert len(dense.trace) == dense.n_iter + 1
    assert len(spaced.trace) < 45
    assert dense.n_iter <= spaced.n_iter <= 1.03 * dense.n_iter


@pytest.mark.parametrize("max_iter", [0, 1, 37])
def test_the_returned_point_is_the_one_judged(max_iter):
    result = run(approach, max_iter=max_iter)
    assert result.n_iter == result.trace["n_iter"].iloc[-1] == max_iter
    assert result.certificate == PROBLEM.certify(result.x)


def test_an_optimal_start_returns_at_once():
    result = run(approach, x0=OPTIMUM)
    assert (result.status, result.n_iter) == ("converged", 0)


def test_a_stationary_start_is_still_handed_to_the_solver():
    problem = gb.Problem(gb.SquaredDistance(Y), gb.Linear(0.1), sparsifier=gb.L0())
    assert gb.solve(problem, Scripted(lambda x0: [Y])).objective == pytest.approx(0.3)


def test_updates_in_place_do_not_reach_the_result():
    def script(x):
        x += 0.5
        yield x
        x[:] = np.nan

    np.testing.assert_array_equal(run(script).x, 0.5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_divergence_is_a_status_and_keeps_the_last_sound_point(bad):
    result = run(lambda x0: [OPTIMUM / 2, np.full(3, bad)])
    assert result.status == "diverged"
    np.testing.assert_array_equal(result.x, OPTIMUM / 2)


def test_a_blow_up_without_overflow_is_divergence_too():
    assert run(lambda x0: (2.0**k * Y for k in count()), max_iter=100).status == "diverged"


@pytest.mark.parametrize(("item", "cause"), [(np.zeros(2), "shape"), (1j * Y, "complex")])
def test_a_malformed_iterate_is_an_error(item, cause):
    with pytest.raises(ValueError, match=f"solver's iterate.*{cause}"):
        run(lambda x0: [item])


def test_batches_end_on_the_budget_and_on_requested_iterations():
    def script(x0):
        size = 1
        while True:
            size = yield Batch(x0, size)

    judged = run(script, max_iter=100_003, judge_at=[777]).trace["n_iter"].tolist()
    assert judged[-1] == 100_003
    assert 777 in judged


def test_the_clock_leaves_out_judging_and_earlier_deferred_points(fake_time):
    def build():
        fake_time(0.25)
        return OPTIMUM / 2

    def script(x0):
        while True:
            fake_time(1)
            yield gb.Step(build)

    result = run(script, max_time=4, callback=lambda iterate: fake_time(100))
    assert (result.status, result.n_iter, result.time) == ("max_time", 4, 4.25)


def test_a_restart_pays_for_itself_alone(fake_time):
    def script(x0):
        for seconds, x in (1, x0), (3, OPTIMUM):
            with clock.untimed():
                fake_time(50)
            fake_time(seconds)
            yield Restart(x)

    assert run(script).time == 3


def test_the_clock_leaves_out_compilation(fake_time):
    from numba.core.compiler_lock import global_compiler_lock

    def script(x0):
        with global_compiler_lock:
            fake_time(30)
        yield OPTIMUM

    assert run(script).time == 0


def test_steps_and_callbacks_add_to_the_result():
    step = gb.Step(OPTIMUM, n_iter=5, dual=Y, kept=np.array([True, False, True]))
    result = run(lambda x0: [step], callback=lambda it: {"nonzeros": np.count_nonzero(it.x)})
    assert (result.n_iter, result.screening) == (5, "heuristic")
    assert result.trace[["nonzeros", "n_kept"]].iloc[-1].tolist() == [2, 2]
    np.testing.assert_array_equal(result.dual, Y)


@pytest.mark.parametrize("answer", [np.ones(2), None])
def test_a_solver_that_returns_is_told_to_yield(answer):
    class Returns(gb.Solver):
        name = "returns"

        def iterate(self, problem, x0):
            return answer

    with pytest.raises(TypeError, match="must yield"):
        gb.solve(gb.Problem(gb.SquaredDistance([1, 2]), gb.Ball(1)), Returns())


def test_an_infeasible_start_is_a_refusal():
    with pytest.raises(gb.UnsupportedProblem, match="x0 is infeasible"):
        gb.solve(gb.Problem(gb.SquaredDistance([1, 2]), gb.Ball(1)), "cgm", x0=[5, 5])


def test_wall_time_includes_what_the_solver_s_clock_leaves_out(fake_time):
    def script(x0):
        fake_time(2)
        yield OPTIMUM

    result = run(script, callback=lambda iterate: fake_time(10))
    assert (result.time, result.wall_time) == (2, 22)
