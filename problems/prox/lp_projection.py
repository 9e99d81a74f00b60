"""The global Euclidean projection onto the ball sum |x_i|^p <= r, and a lower bound that proves it.

With a multiplier m the problem separates into scalar proxes, and the best m gives the bound. A
global minimiser keeps the k largest |y_i|, each on the larger root of x + m p x^(p-1) = |y_i|
except perhaps the last. So only a few k near the dual's count, and one unknown, remain.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.jit import kernel
from gaugebench.problems.compiled import is_in_ball
from gaugebench.problems.prox.l1_ball import project_magnitudes
from gaugebench.problems.prox.lp_prox import larger_root, lp_multiplier
from gaugebench.problems.sparsifiers import Lp

# Where to look for a last entry on the smaller root, as shares of that branch's length.
_BRANCH_GRID = np.concatenate([[0], np.geomspace(1e-12, 0.03, 14), np.linspace(0.05, 1, 20)])


def project(y: Array, p: float, radius: float) -> Array:
    """Return a point of the ball nearest to the real vector y, for 0 < p <= 1."""
    if is_in_ball(Lp(p).compiled(), frozen(y), radius):
        return y.copy()
    if p == 1 or radius == 0:
        return np.sign(y) * project_magnitudes(np.abs(y), np.ones(y.size), radius)
    search = _Search(y, p, radius)
    magnitudes = search.minimiser()
    support = search.order[: magnitudes.size]
    x = np.zeros(y.size)
    x[support] = np.copysign(magnitudes, y[support])
    return x


def lower_bound(y: Array, p: float, radius: float) -> float:
    """Return the Lagrangian dual's bound on ||x - y||^2 / 2 over the ball, for 0 < p < 1."""
    if is_in_ball(Lp(p).compiled(), frozen(y), radius):
        return 0.0
    if radius == 0:
        return float(y @ y) / 2
    search = _Search(y, p, radius)
    rest = np.delete(y, search.order)
    bound = search.bound + float(rest @ rest) / 2
    rounding = 1e-14 * bound + 2.3e-16 * (search.count + 8) * search.multiplier * radius
    return float(max(bound - rounding, 0.0))


@kernel
def _level(sizes: Array, multiplier: float, p: float, roots: Array, limit: float) -> float:
    """Move ``roots`` to the larger roots for the multiplier; sum their levels, up to a limit."""
    level = 0.0
    for i in range(sizes.size):
        roots[i], power = larger_root(sizes[i], multiplier, p, roots[i])
        level += power
        if level > limit:
            break
    return level


def _crossing(function: Callable[[float], float], low: float, high: float) -> float | None:
    """Return where a function rises through zero, or None if its ends show no such place."""
    known = cache(function)  # warm starts make a second call differ in the last digit
    if not known(low) < 0 <= known(high):
        return None
    return brentq(known, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000)


class _Search:
    """The problem on the largest entries of y; its objectives leave the other entries out."""

    def __init__(self, y: Array, p: float, radius: float) -> None:
        self.p, self.radius = p, radius
        magnitudes, wanted = np.abs(y), max(y.size // 64, 256)
        while True:
            least = np.partition(magnitudes, -wanted)[-wanted] if wanted < y.size else 0.0
            top = np.flatnonzero(magnitudes >= least if least > 0 else magnitudes)
            self.order = top[np.argsort(-magnitudes[top])]
            self.sizes = magnitudes[self.order]
            self.roots = self.sizes.copy()
            # The dual's count: how many entries fit when the cutoff has just let the last in.
            self.count = bisect_right(range(1, top.size + 1), radius, key=self._level_on_entry)
            self.reach = max(4, 5000 // (self.count + 1))  # how far from it the search may go
            if least == 0 or self.count + self.reach < top.size:
                break
            wanted *= 4
        self.multiplier = self._best_multiplier()
        level = self._level(self.count, self.multiplier)
        self.dual_point = self.roots[: self.count].copy()
        self.bound = self._objective(self.dual_point) + self.multiplier * (level - radius)

    def _level(self, count: int, multiplier: float, limit: float = np.inf) -> float:
        return _level(self.sizes[:count], multiplier, self.p, self.roots, limit)

    def _entry_multiplier(self, count: int) -> float:
        """The multiplier below which the entry numbered ``count`` is nonzero."""
        return lp_multiplier(self.sizes[count - 1], self.p) if count <= self.sizes.size else 0.0

    def _level_on_entry(self, count: int) -> float:
        return self._level(count, self._entry_multiplier(count), self.radius)

    def _best_multiplier(self) -> float:
        low = self._entry_multiplier(self.count + 1)
        if self._level(self.count, low) <= self.radius:
            return low  # the level jumps across the radius here
        high = self._entry_multiplier(self.count)
        return _crossing(lambda m: self.radius - self._level(self.count, m), low, high) or high

    def _objective(self, x: Array) -> float:
        moved, dropped = self.sizes[: x.size] - x, self.sizes[x.size :]
        return float(moved @ moved + dropped @ dropped) / 2

    def _regret(self, i: int, x: float) -> float:
        """How far above the bound any point must be whose i-th entry is x."""
        best = self.dual_point[i] if i < self.count else 0.0
        change = (x - best) * ((x + best) / 2 - self.sizes[i])
        return change + self.multiplier * (x**self.p - best**self.p)

    def _peak(self, i: int | slice) -> Any:
        """The value of the i-th entry at which its smaller and larger roots meet."""
        return self.sizes[i] * (1 - self.p) / (2 - self.p)

    def _inclusion_regret(self, i: int) -> float:
        """The least regret of the i-th entry on a larger root."""
        size, peak = self.sizes[i], self._peak(i)
        if self.multiplier * self.p >= (size - peak) * peak ** (1 - self.p):
            return self._regret(i, peak)
        return self._regret(i, larger_root(size, self.multiplier, self.p, size)[0])

    def minimiser(self) -> Array:
        """Try support sizes outward from the dual's count, until the bound rules the rest out."""
        self.best, self.excess = self.dual_point, np.inf
        self._offer(self.dual_point)
        for count, regret in self._support_sizes():
            self._search_last_entry(count, regret)
        # Rounding must not leave the point outside, whatever the order of summation.
        room = self.radius * (1 - 2e-15) / float(np.sum(self.best**self.p) or 1)
        return self.best * min(room, 1.0) ** (1 / self.p)

    def _support_sizes(self) -> Iterator[tuple[int, float]]:
        """Yield each size with the regret that it forces on entries other than the last."""
        more, fewer = 0.0, 0.0
        least_levels = np.cumsum(self._peak(slice(self.count + self.reach)) ** self.p)
        most = min(int(np.searchsorted(least_levels, self.radius)) + 1, self.sizes.size)
        for distance in range(self.reach):
            if (count := self.count - distance) >= 1 and fewer <= self.excess:
                yield count, fewer
                fewer += self._regret(count - 1, 0.0)
            if (count := self.count + distance + 1) <= most and more <= self.excess:
                yield count, more
                more += self._inclusion_regret(count - 1)

    def _search_last_entry(self, count: int, regret: float) -> None:
        """Offer each local minimiser on this support: where the level rises through the radius."""
        last = count - 1
        overshoot = cache(partial(self._overshoot, last))
        branches = list(pairwise(self._peak(last) * _BRANCH_GRID))
        for low, high in [(self._peak(last), self.sizes[last]), *branches]:
            if high == self.sizes[last]:
                least = self._inclusion_regret(last)
            else:
                least = min(self._regret(last, low), self._regret(last, high))
            if regret + least > self.excess:
                continue
            if (share := _crossing(overshoot, low**self.p, high**self.p)) is not None:
                self._overshoot(last, share)
                self._offer(self.roots[:count])

    def _overshoot(self, last: int, share: float) -> float:
        """Give the last entry the level ``share``, let it set m, and return level - radius."""
        entry = min(share ** (1 / self.p), self.sizes[last])
        multiplier = (self.sizes[last] - entry) * entry ** (1 - self.p) / self.p
        self.roots[last] = entry
        return self._level(last, multiplier) + share - self.radius

    def _offer(self, x: Array) -> None:
        if (excess := self._objective(x) - self.bound) <= self.excess:
            self.best, self.excess = x.copy(), excess
