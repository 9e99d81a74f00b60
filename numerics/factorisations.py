"""Dense factorisations cannot be interrupted, so one that cannot end in time is not begun."""

from functools import cache
from math import inf
from timeit import repeat

import numpy as np

from gaugebench.numerics import deadline

# Multiplications for each m n min(m, n), at the speed of a matrix product: half what LAPACK takes.
_SVD_WORK = 2
_EIGENPAIRS_WORK = 1
_NEGLIGIBLE_WORK = 2e9  # a fraction of a second
_SAMPLE_SIDE = 512


def check_time_for_svd(shape: tuple[int, ...]) -> None:
    """Raise `Overdue` if the SVD of such a matrix would outlast a deadline that interrupts."""
    _check("an SVD", shape, _SVD_WORK)


def check_time_for_eigenpairs(shape: tuple[int, ...]) -> None:
    """Do the same for a Hermitian matrix's eigendecomposition."""
    _check("an eigendecomposition", shape, _EIGENPAIRS_WORK)


def _check(name: str, shape: tuple[int, ...], work_factor: float) -> None:
    m, n = shape
    work = work_factor * m * n * min(m, n)
    if work <= _NEGLIGIBLE_WORK or deadline.seconds_left() == inf:
        deadline.check()
        return
    seconds = work * _seconds_a_multiplication()
    deadline.check(seconds, f"{name} of {m:,} x {n:,} entries takes at least {seconds:.2g} s")


@cache
def _seconds_a_multiplication() -> float:
    sample = np.ones((_SAMPLE_SIDE, _SAMPLE_SIDE))
    return min(repeat(lambda: sample @ sample, number=1, repeat=3)) / _SAMPLE_SIDE**3
