from dataclasses import dataclass

import gaugebench as gb


@dataclass(frozen=True)
class HalfStep(gb.Solver):
    """Proximal gradient with the fixed step damping / L."""

    name = "half-step"
    damping: float = 0.5

    def unsupported(self, problem):
        if not isinstance(problem.penalty, gb.Linear) or not problem.convex:
            return "needs a convex problem with a linear penalty"
        if not problem.atoms.has_prox or not problem.loss.lipschitz:
            return "needs atoms with a prox and a loss with a Lipschitz constant"
        return None

    def iterate(self, problem, x0):
        x, step = x0, self.damping / problem.loss.lipschitz
        while True:
            descended = x - step * problem.loss.gradient(x)
            x = problem.atoms.prox(descended, step * problem.penalty.weight)
            yield x
