from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

import gaugebench as gb


@dataclass(frozen=True)
class SplitLbfgs(gb.BlackBox):
    """SciPy's L-BFGS-B on the positive and the negative part of x."""

    name = "split-lbfgs"

    def unsupported(self, problem):
        is_l1 = isinstance(problem.atoms, gb.L1) and not problem.atoms.nonnegative
        if not is_l1 or problem.atoms.weights is not None:
            return "needs the plain l1 norm"
        if not isinstance(problem.penalty, gb.Linear) or not problem.convex:
            return "needs a convex problem with a linear penalty"
        if len(problem.shape) != 1 or problem.loss.dtype != float:
            return "needs a real vector"
        return None

    def solve(self, problem, x0, effort):
        weight = problem.penalty.weight

        def objective(parts):
            value, slope = problem.loss.value_and_gradient(np.subtract(*np.split(parts, 2)))
            return value + weight * parts.sum(), np.concatenate([slope, -slope]) + weight

        start = np.concatenate([x0, -x0]).clip(min=0)
        options = {"gtol": weight * 10.0**-effort, "ftol": 0}
        bounds = [(0, None)] * start.size
        found = minimize(objective, start, jac=True, bounds=bounds, options=options)
        return np.subtract(*np.split(found.x, 2))
