import numpy as np
import pytest

import gaugebench as gb
from gaugebench.solvers import clock

PROBLEM = gb.Problem(gb.SquaredDistance([3.0, -0.5]), gb.Linear(1.0))
SOLUTION = np.array([2.0, 0.0])


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: seconds[0])
    return seconds


def test_only_the_last_call_is_charged_and_each_starts_afresh(now):
    calls = []

    class Routine(gb.BlackBox):
        name = "routine"

        def set_up(self, problem, x0):
            now[0] += 1000
            x0 += 1
            return "halved"

        def solve(self, problem, x0, effort):
            calls.append((problem, x0.tolist(), effort))
            now[0] += 2**effort + 500 * (len(calls) == 1)
            x0[:] = SOLUTION / 2 if effort == 3 else 0.1
            return x0

        def restore(self, problem, answer):
            now[0] += 1000
            return 2 * answer

    result = gb.solve(PROBLEM, Routine, x0=[5, 5])
    assert calls == [("halved", [5, 5], effort) for effort in (0, 0, 1, 2, 3)]
    assert (result.status, result.x.tolist(), result.products) == ("converged", [2, 0], None)
    assert result.trace["time"].tolist() == [0, 1, 2, 4, 8]


class Hopeless(gb.BlackBox):
    name = "hopeless"

    def solve(self, problem, x0, effort):
        return np.array([1.0, effort])


def test_it_stalls_after_the_last_effort():
    result = gb.solve(PROBLEM, Hopeless, max_time=60)
    assert (result.status, result.x[1]) == ("stalled", Hopeless.max_effort)


def test_none_gives_up_and_keeps_the_previous_answer():
    class GivesUp(Hopeless):
        def solve(self, problem, x0, effort):
            return super().solve(problem, x0, effort) if effort < 2 else None

    result = gb.solve(PROBLEM, GivesUp)
    assert (result.status, result.x.tolist()) == ("stalled", [1, 1])


def test_the_time_limit_covers_all_calls(now):
    class Slow(Hopeless):
        def solve(self, problem, x0, effort):
            now[0] += 1
            return super().solve(problem, x0, effort)

    result = gb.solve(PROBLEM, Slow, max_time=2.5)
    assert (result.status, result.n_iter, result.time) == ("max_time", 3, 1)
