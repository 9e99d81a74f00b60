"""Which solvers to try on a problem, best first. docs/defaults.md has this as a table."""

from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.nuclear import RankOne
from gaugebench.problems.atoms.owl import OWL
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.losses.least_squares import LeastSquares, SquaredDistance
from gaugebench.problems.losses.row_loss import RowLoss
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem

_HYBRID = "hybrid-fw-gp[line_search=True]"
_BY_ORACLE = "level-set", "pairwise-cg", "rp-cgm[line_search=True]", "fc-cg"  # for any atoms


def ranking(problem: BaseProblem) -> tuple[str, ...]:
    """Return the specs of some solvers. The first that takes the problem is its default."""
    is_denoising = isinstance(problem.loss, SquaredDistance)
    match problem.atoms:
        case L1() | Groups(overlapping=False, norm=2) if _is_sparse_recovery(problem):
            return "working-set", "conjugate-ista", "fista", _HYBRID, "ssnal", *_BY_ORACLE
        case L1() if _is_convex_regression(problem):  # the hybrid method has no momentum
            return "lp-global", "working-set", "fista", _HYBRID, "ssnal", *_BY_ORACLE
        case L1():
            return "lp-global", "working-set", _HYBRID, "fista", "ssnal", *_BY_ORACLE
        case Groups(overlapping=True) if _prox_needs_root_search(problem):
            return "working-set", *_BY_ORACLE, "fista"
        case Groups() as groups if _has_iterative_prox(groups) and not is_denoising:
            return "working-set", "ssnal", "lifted", "fista", *_BY_ORACLE
        case Groups():
            return "working-set", "fista", "ssnal", *_BY_ORACLE
        case OWL():
            return "sieve", "fista", "ssnal", *_BY_ORACLE
        case atoms if is_denoising and atoms.has_prox:  # one prox gives the answer exactly
            return "fista", "ssnal", *_BY_ORACLE
        case RankOne() if not is_denoising:
            return "low-rank", "fista", "ssnal", *_BY_ORACLE
        case _:
            return "lifted", "fista", "ssnal", *_BY_ORACLE


def _is_sparse_recovery(problem: BaseProblem) -> bool:
    """Whether it is convex least squares, and more than denoising, which takes only one prox."""
    is_convex = not isinstance(problem, Problem) or problem.convex
    loss = problem.loss
    return is_convex and isinstance(loss, LeastSquares) and not isinstance(loss, SquaredDistance)


def _is_convex_regression(problem: BaseProblem) -> bool:
    return isinstance(problem, Problem) and problem.convex and isinstance(problem.loss, RowLoss)


def _has_iterative_prox(groups: Groups) -> bool:
    """Whether the prox or the projection takes an iterative method, which ssnal does without."""
    return groups.overlapping or groups.norm != 2


def _prox_needs_root_search(problem: BaseProblem) -> bool:
    """Whether each prox of the penalty takes many of the gauge, in a search for its slope."""
    if not isinstance(problem, Problem):
        return False
    return not (problem.penalty.is_linear or isinstance(problem.penalty, Ball))
