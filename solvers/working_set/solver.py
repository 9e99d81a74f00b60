"""The outer loop: score every block, let the worst violators in, solve on them, and screen."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Sparse
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.certificates.certificate import relative
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.minimum_gauge import MinimumGauge
from gaugebench.problems.penalties import Ball, Linear, Power
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Estimated, PathSolver, Step
from gaugebench.solvers.requirements import needs, needs_real_vector
from gaugebench.solvers.working_set.candidates import Candidates
from gaugebench.solvers.working_set.design import read_first
from gaugebench.solvers.working_set.gauge_search import with_linear_penalty
from gaugebench.solvers.working_set.least_gauge import least_gauge
from gaugebench.solvers.working_set.outer import Outer, predict
from gaugebench.solvers.working_set.restricted import Restricted

_PATIENCE = 5  # iterations that lower neither the objective nor the violation
_LARGEST_IMPLICIT = 2**22  # entries of an operator whose columns are worth computing


@dataclass(frozen=True)
class WorkingSet(PathSolver):
    """Screening and a growing working set, solved by coordinate descent and Newton steps.

    Minimises h(Ax) + phi(sum_b gamma(w_b ||x_b||)) for any real convex `RowLoss` h, over
    coordinates or groups b, with any intercept, weights and ridge. An iteration adds the
    blocks that most violate the optimality conditions, solves the problem on the blocks held so
    far, and computes the gradient of the rest.
    With a sparsifier it reweights, and so finds a stationary point. Overlapping groups each have
    a latent x_b of their own, and index the same columns of A. A `MinimumGauge` is solved under a
    linear penalty, whose weight falls until the loss meets the level.

    Parameters
    ----------
    initial_size : int, optional
        The number of blocks that enter first. By default 1.5 sqrt(n) of the n columns do,
        whose Gram matrix costs less than one product with A.
    screening : bool
        Whether to drop the blocks that the duality gap rules out, and report ``result.kept``.
        It applies to convex problems in which every block is penalised, and whose loss has a
        conjugate and a curvature bound.

    References
    ----------
    Sun and Bach (2022), "Screening for a reweighted penalized conditional gradient method".
    """

    name = "working-set"
    forms = (Problem, MinimumGauge)
    needs_feasible_start = False
    default_max_iter = 500

    initial_size: int | None = None
    screening: bool = True

    def __post_init__(self) -> None:
        if self.initial_size is not None:
            checks.store(self, initial_size=checks.count("initial_size", self.initial_size, 1))
        checks.one_of("screening", self.screening, (True, False))

    def unsupported(self, problem: Problem | MinimumGauge) -> str | None:
        if isinstance(problem, MinimumGauge):
            return self.unsupported(with_linear_penalty(problem)) or _needs_infimum(problem)
        if problem.sparsifier is not None and np.isinf(problem.sparsifier.slope(0.0)):
            return "needs a sparsifier with a finite slope at zero: stabilize it with a shift"
        return (
            needs(problem, "loss", RowLoss)
            or _needs_convex_loss(problem)
            or needs(problem, "penalty", Linear, Power, Ball)
            or needs(problem, "atoms", L1, Groups)
            or _needs_real_columns(problem)
            or _needs_separate_groups(problem)
            or _needs_columns(problem)
        )

    def iterate(self, problem: Problem | MinimumGauge, x0: Array) -> Iterator[Step]:
        if isinstance(problem, MinimumGauge):
            yield from least_gauge(problem, x0, self.initial_size)
            return
        outer = Outer(problem, x0, self.initial_size)
        candidates, restricted = outer.candidates, outer.restricted
        screens = self.screening and problem.convex and candidates.can_screen
        # Only a linear penalty has an entry score that holds at every x.
        skip_below = restricted.entry_score() if problem.penalty.is_linear else 0.0
        progress = _Progress()

        while not progress.has_stalled:
            # 1. Measure how far x is from optimal, outside the working set and inside it.
            outside = candidates.rank(restricted.entry_score())
            violation = max(restricted.violation(), outside)
            progress.record(restricted.objective(), violation)

            if violation > 0:
                # 2. Add the worst violators, and solve the problem on the working set.
                restricted.solve(outer.grow(violation))

                # 3. Compute the gradient of the whole problem.
                outer.update(skip_below)

            # 4. Drop the blocks that the duality gap rules out.
            x = outer.point
            yield _screened(problem, x, candidates, restricted) if screens else Step(x)
            if not violation > 0:
                return

    def _read_first(self, problem: Problem | MinimumGauge, x0: Point) -> None:
        assert isinstance(problem.loss, RowLoss)
        loss = problem.loss.without_ridge()
        read_first(loss.linear_model, loss.fit_gradient(predict(loss, dense(x0))))

    def follow(self, problem: Problem, weights: Array, tol: float) -> Iterator[list[Step]] | None:
        from gaugebench.solvers.working_set.path.follow import follow  # a single solve needs none
        from gaugebench.solvers.working_set.path.regression import is_regression

        return follow(problem, weights, tol) if is_regression(problem) else None


@dataclass
class _Progress:
    """The best values so far, and the iterations since either of them fell."""

    objective: float = inf
    violation: float = inf
    n_idle: int = 0

    @property
    def has_stalled(self) -> bool:
        return self.n_idle >= _PATIENCE

    def record(self, objective: float, violation: float) -> None:
        has_improved = objective < self.objective or violation < self.violation
        self.n_idle = 0 if has_improved else self.n_idle + 1
        self.objective = min(self.objective, objective)
        self.violation = min(self.violation, violation)


def _screened(problem: Problem, x: Point, candidates: Candidates, restricted: Restricted) -> Step:
    """Screen at x. Under a positive linear penalty the gap is the certificate's, and passed on."""
    objective = restricted.objective()
    gap = candidates.screen(restricted.prediction, objective)
    if problem.penalty.is_zero or not (problem.penalty.is_linear and gap < inf):
        return Step(x, kept=candidates.kept, screening="safe")
    relative_gap = relative(max(gap, 0.0), max(abs(objective), problem.loss_floor))
    return Estimated(x, kept=candidates.kept, screening="safe", relative_gap=relative_gap)


def _needs_convex_loss(problem: Problem) -> str | None:
    if problem.loss.convex:
        return None
    return f"needs a convex loss, which {type(problem.loss).__name__} is not declared to be"


def _needs_infimum(problem: MinimumGauge) -> str | None:
    assert isinstance(problem.loss, RowLoss)
    return None if problem.loss.infimum > -inf else "needs a loss with a conjugate for this form"


def _needs_real_columns(problem: Problem) -> str | None:
    """Require a real vector, or a real matrix with a column for each column of targets."""
    assert isinstance(problem.loss, RowLoss)
    if problem.loss.linear_model.b.ndim == 2 and problem.loss.dtype.kind == "f":
        return None
    return needs_real_vector(problem)


def _needs_columns(problem: Problem) -> str | None:
    assert isinstance(problem.loss, RowLoss)
    operator = problem.loss.linear_model.data
    entries = operator.n_rows * problem.shape[0]
    if isinstance(operator, Dense | Sparse) or entries <= _LARGEST_IMPLICIT:
        return None
    return "needs the columns of A, which at this size must be given as a dense or sparse matrix"


def _needs_separate_groups(problem: Problem) -> str | None:
    """Require that all but the data's term of the objective is a function of the blocks' norms."""
    atoms = problem.atoms
    assert isinstance(problem.loss, RowLoss)
    if not isinstance(atoms, Groups):
        return None
    if atoms.norm != 2:
        return "needs groups with the Euclidean norm"
    if atoms.overlapping and (problem.sparsifier is not None or problem.loss.linear_model.ridge):
        return "needs groups that do not overlap if there is a sparsifier or a ridge"
    return None
