"""The prox of a polyhedral penalty in the 1- or inf-norm (El Halabi et al., 2017, Algorithm 3)."""

from math import inf, isclose

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.problems.prox.geometry import Proximal
from gaugebench.solvers.proximal.prox.local_program import LocalProgram, Tangent

_MOST_PROGRAMS = 100
_FINES = (1e2, 1e3, 1e5, 1e7)  # the first that keeps x in the penalty's domain is exact


class PolyhedralProx:
    """Finds the distance t at which L t = -h'(t), for the local conjugate h of a Linear or Ball.

    h is convex and piecewise linear, and each linear program gives a tangent. Where the paper
    bisects, the next t here minimises L t^2 / 2 plus the nearest tangent on either side, which
    ends at the exact answer after a few programs.
    """

    def __init__(self, problem: Problem, norm: float) -> None:
        self._program, self._norm, self._pull = LocalProgram(problem, norm), norm, 0.0

    def __call__(self, u: Array, z: Array, lipschitz: float) -> Proximal:
        if not np.isfinite(step := u - z / lipschitz).all():
            return Proximal(step, z, inf)
        centre, gradient = u.ravel(), z.ravel()
        reach = self._pull / lipschitz or float(np.linalg.norm(step.ravel(), self._norm))
        for fine in _FINES:
            self._program.aim(centre, gradient, lipschitz * reach, fine)
            found, momentum = self._search(reach, lipschitz)
            if not found.escapes:
                break
            reach = max(reach, float(np.linalg.norm(centre, self._norm)))
        self._pull = lipschitz * found.reach
        distance = float(np.linalg.norm(found.x - centre, self._norm))
        return Proximal(found.x.reshape(u.shape), momentum.reshape(u.shape), distance * distance)

    def _search(self, reach: float, lipschitz: float) -> tuple[Tangent, Array]:
        """Return the solution at the best t, and the momentum."""
        short: Tangent | None = None
        far: Tangent | None = None
        retreat = 0.9
        for _ in range(_MOST_PROGRAMS):
            latest = self._program.tangent(reach)
            if latest.rate > lipschitz * reach:
                short = latest
            else:
                far = latest
            reach = _best_reach(short, far, lipschitz)
            known = [t for t in (short, far) if t and isclose(reach, t.reach, rel_tol=1e-12)]
            if known:
                latest = known[-1]
                break
            if reach == 0 and short is None:  # a flat tangent; a jump to zero takes many pivots
                reach, retreat = retreat * latest.reach, retreat**4
        if short is None or far is None:
            return latest, latest.momentum
        # At a kink of h, the two dual solutions mix into one of the right length.
        share = np.clip((lipschitz * reach - far.rate) / (short.rate - far.rate or inf), 0, 1)
        return latest, far.momentum + share * (short.momentum - far.momentum)


def _best_reach(short: Tangent | None, far: Tangent | None, lipschitz: float) -> float:
    """Minimise L t^2 / 2 plus the larger of the tangents taken short of the answer and past it."""
    if short is None or far is None:
        return next(tangent.rate for tangent in (short, far) if tangent) / lipschitz
    kink = far.reach
    if short.rate > far.rate:
        above = short.value - far.value - far.rate * (far.reach - short.reach)
        kink = short.reach + above / (short.rate - far.rate)
    reach = min(max(kink, far.rate / lipschitz), short.rate / lipschitz)
    return min(max(reach, short.reach), far.reach)
