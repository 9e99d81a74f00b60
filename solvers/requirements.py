"""The usual reasons why a solver does not apply. Each returns a reason or None: chain with or."""

from typing import Any

from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.base import BaseProblem


def needs(problem: BaseProblem, part: str, *kinds: type | None) -> str | None:
    """Require the problem's loss, penalty, atoms or sparsifier to be one of ``kinds``."""
    found = getattr(problem, part)
    if any(found is None if kind is None else isinstance(found, kind) for kind in kinds):
        return None
    if kinds == (None,):
        return f"takes no {part}"
    wanted = " or ".join("none" if kind is None else kind.__name__ for kind in kinds)
    given = "none" if found is None else type(found).__name__
    return f"needs {part} {wanted}, not {given}"


def needs_signed_l1(problem: BaseProblem) -> str | None:
    """Require `L1` atoms of both signs."""
    if isinstance(problem.atoms, L1) and problem.atoms.nonnegative:
        return "takes no nonnegative atoms"
    return needs(problem, "atoms", L1)


def needs_no_rays(problem: BaseProblem) -> str | None:
    """Require that no `Cone` is among the atoms, since the oracle never returns its rays."""
    return None if problem.atoms.free_rays(problem.shape) is None else "takes no Cone"


def needs_real_vector(problem: BaseProblem) -> str | None:
    """Require the unknown to be a real vector."""
    if len(problem.shape) != 1:
        return f"needs a vector unknown, not one of shape {problem.shape}"
    return "needs real data, not complex" if problem.loss.dtype.kind == "c" else None


def needs_stored_matrix(problem: Any) -> str | None:
    """Require that the A of a `RowLoss` is an array or a sparse matrix."""
    return "needs A as a dense or sparse matrix" if problem.loss.A.matrix is None else None
