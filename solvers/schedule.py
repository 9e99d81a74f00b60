"""When the driver judges. Only iteration counts and gaps decide, so that runs repeat exactly."""

from bisect import bisect_right
from collections.abc import Sequence
from math import ceil, inf, log

from gaugebench.solvers.result import Iterate

_GROWTH = 0.2


def next_judgement(previous: Iterate, latest: Iterate, tol: float, extra: Sequence[int]) -> int:
    """Return the iteration at which to judge next.

    Judgements are a fifth further apart each time, about 13 to a decade. They come sooner where
    the gap, falling at its recent rate, would reach ``tol``, and at each of the sorted ``extra``.
    """
    stride = _GROWTH * latest.n_iter
    before, now = previous.certificate.relative_gap, latest.certificate.relative_gap
    if 0 < tol < now < before * (1 - 1e-9) < inf:
        rate = log(before / now) / max(latest.n_iter - previous.n_iter, 1)
        stride = min(stride, max(log(now / tol) / rate, stride / 10))
    due = latest.n_iter + max(1, ceil(stride - 1e-6))
    position = bisect_right(extra, latest.n_iter)
    return min(due, extra[position]) if position < len(extra) else due
