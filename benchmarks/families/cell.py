"""The measurements of one family in one form."""

import tracemalloc
import warnings
from math import sqrt
from typing import NamedTuple

import numpy as np

import gaugebench as gb

from ..measure import seconds, sized, timed
from .instance import Answer, AnyProblem, Instance
from .peers import TIME_CAP

_MAX_TIME = 900  # seconds, after which a solve has failed
_REPEAT_FOR = 0.5  # seconds: a quicker solve is repeated, and its best time counts
_MOST_SOLVES, _LONG = 3, 10  # for a growth; the seconds from which a solve is not repeated


class NotCertified(RuntimeError):
    """The default solver ended short of the tolerance."""


class PeerTime(NamedTuple):
    """The seconds of a peer's first run within the tolerance, or else of its last run."""

    seconds: float
    is_within: bool


class Cost(NamedTuple):
    """The time of `solve`, and the most that it holds in Python and NumPy beyond the data."""

    time: float
    memory: float


def solve(instance: Instance, form: str) -> gb.Result:
    """Pose the problem and solve it, with no solver named."""
    result = gb.solve(instance.pose(form), tol=instance.tolerance, max_time=_MAX_TIME)
    if result.status != "converged":
        raise NotCertified(f"{result.solver} ended as {result.status}")
    return result


def wall_time(instance: Instance, form: str) -> tuple[gb.Result, float]:
    """Return a result, and the best time of `solve`, whose kernels must have been loaded."""
    instance.pose(form)  # which finds the weight, off the clock
    result, first = timed(lambda: solve(instance, form))
    repeats = sized(min(int(_REPEAT_FOR / first), 4), 0)
    return result, min([first, *(seconds(lambda: solve(instance, form)) for _ in range(repeats))])


def growth(instance: Instance, larger: Instance, form: str) -> Cost:
    """Return the larger instance's cost over the other's."""
    return Cost(*np.divide(_least_cost(larger, form), _least_cost(instance, form)))


def _least_cost(instance: Instance, form: str) -> Cost:
    """A first solve may compile a kernel, or wait for a virtual machine to map its memory."""
    costs = [_cost(instance, form)]
    while len(costs) < sized(_MOST_SOLVES, 1) and costs[-1].time < _LONG:
        costs.append(_cost(instance, form))
    return min(costs)


def _cost(instance: Instance, form: str) -> Cost:
    instance.pose(form)
    tracemalloc.start()
    try:
        return Cost(seconds(lambda: solve(instance, form)), tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


def peer_time(instance: Instance, form: str, ours: gb.Result) -> PeerTime:
    """Tighten the peer's tolerance until its answer is good enough, or a run passes the cap."""
    problem = instance.pose(form)
    optimum = max(ours.objective, ours.certificate.lower_bound)  # any doubt favours the peer
    last = 0.0
    with warnings.catch_warnings(action="ignore"):
        for answer in instance.peers[form].runs(problem):
            last = answer.seconds
            if _is_within(answer, problem, optimum, instance.tolerance):
                return PeerTime(last, True)
            if last >= TIME_CAP:
                break
    return PeerTime(last, False)


def _is_within(answer: Answer, problem: AnyProblem, optimum: float, tolerance: float) -> bool:
    """Whether the answer is that close to optimal and to feasible. It need not prove so."""
    if isinstance(problem, gb.MinimumGauge):
        noise = sqrt(2 * problem.level)
        allowed = noise + tolerance * (noise or np.linalg.norm(problem.loss.b))
        objective, is_feasible = answer.gauge, sqrt(2 * answer.loss) <= allowed
    else:
        objective = answer.loss + problem.penalty.value(answer.gauge)
        is_feasible = answer.gauge <= (1 + tolerance) * problem.penalty.max_level
    return is_feasible and objective <= (1 + tolerance) * optimum
