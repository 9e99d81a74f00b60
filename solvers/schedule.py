"""When the driver judges. Only iteration counts and gaps decide, so that runs repeat exactly."""

from bisect import bisect_right
from collections.abc import Sequence
from math import ceil, inf, log

from gaugebench.solvers.result import Iterate

_GROWTH = 0.2  # the usual stride between judgements, as a share of the iterations so far
_MOST_SHORTENING = 10  # near the tolerance, the stride shrinks by at most this factor
_LEAST_FALL = 1e-9  # a smaller relative fall of the gap is rounding, and gives no rate
_ROUNDING = 1e-6  # keeps a whole stride that is computed slightly too large from rounding up


def next_judgement(previous: Iterate, latest: Iterate, tol: float, extra: Sequence[int]) -> int:
    """Return the iteration at which to judge next.

    Judgements are a fifth further apart each time, about 13 to a decade. They come sooner where
    the gap, falling at its recent rate, would reach ``tol``, and at each of the sorted ``extra``.
    """
    stride = _GROWTH * latest.n_iter
    old_gap = previous.certificate.relative_gap
    gap = latest.certificate.relative_gap
    is_falling = gap < old_gap * (1 - _LEAST_FALL) < inf
    if is_falling and 0 < tol < gap:
        rate = log(old_gap / gap) / max(latest.n_iter - previous.n_iter, 1)
        iterations_to_tol = log(gap / tol) / rate
        stride = min(stride, max(iterations_to_tol, stride / _MOST_SHORTENING))
    due = latest.n_iter + max(1, ceil(stride - _ROUNDING))
    next_extra = bisect_right(extra, latest.n_iter)
    return min(due, extra[next_extra]) if next_extra < len(extra) else due
