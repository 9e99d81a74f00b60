"""Whether the machine could hold a problem's unknown, or another array."""

from math import prod

from gaugebench.problems.base import BaseProblem

_SMALL = 10**7  # entries, of which any machine holds a dozen copies


def is_large_matrix(problem: BaseProblem) -> bool:
    """Whether X may be far larger than the data, as only a matrix unknown can be."""
    return len(problem.shape) == 2 and prod(problem.shape) > _SMALL


def needs_memory(problem: BaseProblem, copies: int) -> str | None:
    """Require the memory for that many dense copies of X."""
    if not is_large_matrix(problem):
        return None
    import psutil  # which few solves need

    needed = copies * prod(problem.shape) * problem.loss.dtype.itemsize
    total = psutil.virtual_memory().total
    if needed <= total:
        return None
    return (
        f"needs about {needed / 1e9:,.1f} GB of memory to hold X as an array, "
        f"and this machine has {total / 1e9:,.1f} GB"
    )


def has_room(n_bytes: int) -> bool:
    """Whether the machine has that much memory."""
    if n_bytes <= 8 * _SMALL:
        return True
    import psutil

    return n_bytes <= psutil.virtual_memory().total
