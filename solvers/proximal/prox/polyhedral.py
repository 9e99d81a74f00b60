"""The prox of a polyhedral penalty in the 1- or inf-norm (El Halabi et al., 2017, Algorithm 3)."""

from math import inf, isclose

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import Proximal
from gaugebench.solvers.proximal.prox.local_program import LocalProgram, Tangent

_MAX_PROGRAMS = 100  # for one search; a few suffice unless rounding interferes
_BIG_M = (1e2, 1e3, 1e5, 1e7)  # tried in turn: the first that keeps x in g's domain is exact


class PolyhedralProx:
    """The prox of a Linear or Ball penalty g, for one run: each call starts from the last.

    By Lemma 1, the prox attains h(t) = min {<z, x - u> + g(x) : ||x - u|| <= t} of equation (7)
    at the t where L t = -h'(t).
    """

    def __init__(self, problem: Problem, norm: float) -> None:
        self._program = LocalProgram(problem, norm)
        self._norm = norm
        self._last_rate = 0.0  # L t in the last call

    def __call__(self, u: Array, z: Array, lipschitz: float) -> Proximal:
        gradient_step = u - z / lipschitz
        if not np.isfinite(gradient_step).all():
            return Proximal(gradient_step, z, inf)
        t = self._last_rate / lipschitz
        if t == 0:
            t = self._length(gradient_step)
        for big_m in _BIG_M:
            self._program.set_point(u.ravel(), z.ravel(), lipschitz * t, big_m)
            solution, momentum = _search(self._program, t, lipschitz)
            if solution.feasible:
                break
            t = max(t, self._length(u))  # far enough to get to zero, which is feasible
        self._last_rate = lipschitz * solution.t
        distance = self._length(solution.x - u.ravel())
        return Proximal(solution.x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)

    def _length(self, v: Array) -> float:
        return float(np.linalg.norm(v.ravel(), self._norm))


def _search(program: LocalProgram, t: float, lipschitz: float) -> tuple[Tangent, Array]:
    """Run Algorithm 3 from a first t, and return the solution at the best t, with the momentum.

    h is convex and piecewise linear. The paper bisects, on finite differences of h. Here the dual
    solution gives h'(t), and the tangents choose the next t, so a few programs end at the exact t.
    """
    lower: Tangent | None = None  # at the paper's t_min
    upper: Tangent | None = None  # at its t_max
    shrink = 0.9
    for _ in range(_MAX_PROGRAMS):
        latest = program.tangent(t)  # h(t) and -h'(t), by the linear program (7)
        if latest.rate > lipschitz * t:
            lower = latest
        else:
            upper = latest
        t = _next_t(lower, upper, lipschitz)  # in place of (t_min + t_max) / 2
        repeated = [end for end in (lower, upper) if end and isclose(t, end.t, rel_tol=1e-12)]
        if repeated:  # L t lies in -dh(t): the paper's test for stopping
            latest = repeated[-1]
            break
        if t == 0 and lower is None:
            # The tangent is flat. A jump to zero takes many pivots, so go there in growing steps.
            t = shrink * latest.t
            shrink = shrink**4
    if lower is None or upper is None:
        return latest, latest.momentum
    # At a kink of h, the two dual solutions mix into one whose dual norm is L t.
    jump = lower.rate - upper.rate
    share = np.clip((lipschitz * t - upper.rate) / jump, 0, 1) if jump != 0 else 0.0
    return latest, upper.momentum + share * (lower.momentum - upper.momentum)


def _next_t(lower: Tangent | None, upper: Tangent | None, lipschitz: float) -> float:
    """Minimise L t^2 / 2 plus the larger of the tangents to h at t_min and t_max."""
    if lower is None or upper is None:
        only = lower or upper
        assert only is not None
        return only.rate / lipschitz
    crossing = upper.t
    if lower.rate > upper.rate:
        gap_at_lower = lower.value - upper.value - upper.rate * (upper.t - lower.t)
        crossing = lower.t + gap_at_lower / (lower.rate - upper.rate)
    t = min(max(crossing, upper.rate / lipschitz), lower.rate / lipschitz)
    return min(max(t, lower.t), upper.t)
