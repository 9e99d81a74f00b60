"""FISTA on a growing set of columns, for `OWL`, whose gauge does not split over coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import inf

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import Dense, Sparse
from gaugebench.numerics.points import dense
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.problem import Problem
from gaugebench.solvers.base import Solver
from gaugebench.solvers.proximal.fista import Fista
from gaugebench.solvers.requirements import needs, needs_real_vector
from gaugebench.solvers.shared.other_matrix import with_matrix

_LEAST_GROWTH = 100  # columns, whose products cost less than the Python around them
_COARSE = 0.01  # the share of its gap that a round leaves while columns still enter
_FINE = 1e-4  # and once none do
_STEPS_PER_CHECK = 5
_MOST_CHECKS = 100  # in one round
_PATIENCE = 5  # rounds that bring no new column and no smaller gap


@dataclass(frozen=True)
class Sieve(Solver):
    """FISTA on the columns with the largest gradients, for `OWL` atoms.

    On k columns, OWL is the same norm with its first k weights. An iteration adds the columns
    that the gradient exposes most, solves the problem on those held so far, and computes the
    gradient of the rest.
    """

    name = "sieve"
    needs_feasible_start = False
    default_max_iter = 500

    def unsupported(self, problem: Problem) -> str | None:
        loss = problem.loss
        if not isinstance(loss, RowLoss) or not loss.convex:
            return "needs a convex RowLoss"
        if not isinstance(loss.linear_model.data, Dense | Sparse):
            return "needs A as a dense or sparse matrix"
        return needs(problem, "atoms", OWL) or needs_real_vector(problem)

    def iterate(self, problem: Problem, x0: Array) -> Iterator[Array]:
        loss, atoms, x = problem.loss, problem.atoms, x0
        assert isinstance(loss, RowLoss)
        assert isinstance(atoms, OWL)
        held = np.flatnonzero(x)
        least_gap, n_idle = inf, 0
        while n_idle < _PATIENCE:
            gradient = loss.operator.adjoint(loss.fit_gradient(loss.operator.apply_sparse(x)))
            entering = _entering(np.abs(gradient), atoms.weights, held, int(np.count_nonzero(x)))
            if entering.size or least_gap == inf:
                held = np.union1d(held, entering)
                few_columns = with_matrix(loss, loss.linear_model.data.restricted(held))
                restricted = Problem(few_columns, problem.penalty, OWL(atoms.weights[: held.size]))
            x[held], gap = _improve(restricted, x[held], _COARSE if entering.size else _FINE)
            yield x
            n_idle = 0 if entering.size or gap < least_gap else n_idle + 1
            least_gap = gap if entering.size else min(gap, least_gap)


def _entering(sizes: Array, weights: Array, held: Array, n_nonzero: int) -> Array:
    """Return the columns to add, which are none if those held attain the gradient's support.

    The support function is the largest mean of the leading sizes, weighted as OWL says.
    """
    order = np.argsort(-sizes)
    is_new = ~np.isin(order, held)
    top_score = (np.cumsum(sizes[order]) / np.cumsum(weights)).max()
    held_scores = np.cumsum(sizes[order[~is_new]]) / np.cumsum(weights[: held.size])
    if held.size and top_score <= held_scores.max():
        return held[:0]
    return order[is_new][: max(n_nonzero, _LEAST_GROWTH)]


def _improve(problem: Problem, x: Array, share: float) -> tuple[Array, float]:
    """Take FISTA's steps until only a share of the relative gap is left. Return x and that gap."""
    gap = problem.certify(x).relative_gap
    goal, steps = share * gap, Fista().iterate(problem, x)
    for _ in range(_MOST_CHECKS):
        if not (latest := list(islice(steps, _STEPS_PER_CHECK))):
            break
        x = dense(latest[-1])
        gap = problem.certify(x).relative_gap
        if gap <= goal:
            break
    return x, gap
