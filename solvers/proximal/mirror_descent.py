"""Composite mirror descent."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.problem import Problem
from gaugebench.solvers.proximal.base import ProximalSolver
from gaugebench.solvers.proximal.prox import mirror
from gaugebench.solvers.requirements import needs, needs_signed_l1
from gaugebench.solvers.shared.evaluation import evaluate


@dataclass(frozen=True, kw_only=True)
class MirrorDescent(ProximalSolver):
    """Mirror descent for l1 problems, in the geometry of a q-norm close to l1.

    x <- the minimiser of <grad f(x), y> + L D(y, x) + g(y), where D is the Bregman divergence of
    ||.||_q^2 / 2. Unlike the entropy, this map serves penalties as well as balls, and gives
    exact zeros.

    Parameters
    ----------
    exponent : float in (1, 2], optional
        q; by default, the one that is most strongly convex in the l1 norm. At 2 this is ISTA.
    backtracking, step_size
        See `ProximalSolver`.
    """

    name = "mirror-descent"
    default_max_iter = 100_000

    exponent: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exponent is not None and not 1 < checks.number("exponent", self.exponent) <= 2:
            raise ValueError(f"exponent must be in (1, 2], got {self.exponent}")

    def unsupported(self, problem: Problem) -> str | None:
        return (
            needs_signed_l1(problem)
            or needs(problem, "sparsifier", None)
            or self.missing_step(problem)
        )

    def steps(self, problem: Problem, x0: Array) -> Iterator[Array]:
        exponent = self.exponent or mirror.best_exponent(x0.size)
        prox = partial(mirror.mirror_step, problem, exponent)
        current = evaluate(problem.loss, x0)
        search = self.search(problem, prox, current, norm=1)
        if self.step_size is None and not self.backtracking:
            # D(y, x) >= sigma / 2 ||y - x||_1^2, so the l1 norm's L / sigma is large enough.
            search.lipschitz /= mirror.modulus(exponent, x0.size)
        while True:
            step = search.step_from(current)  # x <- argmin <grad f(x), y> + L D(y, x) + g(y)
            current = step.end
            yield current.x
            if step.is_last:
                return
