"""The solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

import gaugebench as gb


@dataclass(frozen=True)
class OpenLoopFrankWolfe(gb.Solver):
    """Frank-Wolfe with the step offset / (t + offset)."""

    name = "open-loop-fw"
    offset: float = 2.0

    def unsupported(self, problem: gb.Problem) -> str | None:
        if not isinstance(problem.penalty, gb.Ball) or not problem.convex:
            return "needs a convex problem over a ball"
        if problem.atoms.free_directions(problem.shape) is not None:
            return "needs a bounded ball"
        return None

    def iterate(self, problem: gb.Problem, x0: np.ndarray) -> Iterator[np.ndarray]:
        x = np.asarray(x0)
        for t in count():
            atom = np.asarray(problem.atoms.expose(-problem.loss.gradient(x)))
            x = x + self.offset / (t + self.offset) * (problem.penalty.radius * atom - x)
            yield x
