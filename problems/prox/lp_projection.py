"""The global Euclidean projection onto the ball sum |x_i|^p <= r, and a lower bound that proves it.

With a multiplier m the problem separates into scalar proxes, and the best m gives the bound. A
global minimiser keeps the k largest |y_i|, each on the larger root of x + m p x^(p-1) = |y_i|
except perhaps the last. So only a few k near the dual's count, and one unknown, remain.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gaugebench.numerics.checks import Array, frozen
from gaugebench.numerics.jit import kernel
from gaugebench.numerics.outside import outside
from gaugebench.problems.compiled import is_in_ball
from gaugebench.problems.prox.l1_ball import project_magnitudes
from gaugebench.problems.prox.lp_prox import larger_root, lp_multiplier
from gaugebench.problems.sparsifiers import Lp

# Where to look for a last entry on the smaller root, as shares of that branch's length.
_BRANCH_GRID = np.concatenate([[0], np.geomspace(1e-12, 0.03, 14), np.linspace(0.05, 1, 20)])
_SAMPLE_SIZE = 8192  # entries that suffice to estimate a quantile
_MOST_SECANTS = 8  # then bisection, which uneven entries cannot slow
_MOST_NEWTON_STEPS = 6  # then Brent's method


def project(y: Array, p: float, radius: float) -> Array:
    """Return a point of the ball nearest to the real vector y, for 0 < p <= 1."""
    if is_in_ball(Lp(p).compiled(), frozen(y), radius):
        return y.copy()
    if p == 1 or radius == 0:
        return np.sign(y) * project_magnitudes(np.abs(y), np.ones(y.size), radius)
    dual = _Dual(np.abs(y), p, radius)
    magnitudes = _Search(dual).minimiser()
    support = dual.order[: magnitudes.size]
    x = np.zeros(y.size)
    x[support] = np.copysign(magnitudes, y[support])
    return x


def lower_bound(sizes: Array, p: float, radius: float) -> float:
    """Return the dual's bound on ||x - y||^2 / 2 over the ball, for sizes = |y| and 0 < p < 1."""
    if is_in_ball(Lp(p).compiled(), frozen(sizes), radius):
        return 0.0
    if radius == 0:
        return float(sizes @ sizes) / 2
    dual = _Dual(sizes, p, radius)
    squares_left_out, _ = outside(sizes, np.sort(dual.order))
    bound = dual.bound + squares_left_out / 2
    # What rounding may have added to the objective, and to the level that the multiplier weighs.
    rounding = 1e-14 * bound + 2.3e-16 * (dual.count + 8) * dual.multiplier * radius
    return float(max(bound - rounding, 0.0))


@kernel
def _level(sizes: Array, multiplier: float, p: float, roots: Array) -> tuple[float, float]:
    """Move ``roots`` to the larger roots for m. Return their level, and its derivative in m."""
    level = slope = 0.0
    for i in range(sizes.size):
        x, power = larger_root(sizes[i], multiplier, p, roots[i])
        roots[i] = x
        level += power
        slope -= (p * power) ** 2 / (x * ((2 - p) * x - (1 - p) * sizes[i]))
    return level, slope


def _crossing(function: Callable[[float], float], low: float, high: float) -> float | None:
    """Return where a function rises through zero, or None if its ends show no such place."""
    known = cache(function)  # warm starts make a second call differ in the last digit
    if not known(low) < 0 <= known(high):
        return None
    return brentq(known, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000)


class _Dual:
    """The Lagrangian dual, solved on the largest entries of y; objectives leave the others out.

    Attributes
    ----------
    order, sizes : array
        The indices and magnitudes of those entries, largest first.
    roots : array
        Their latest larger roots, from which Newton's method starts the next time.
    multiplier, bound : float
        The best m, and the dual's value there.
    point, count : array, int
        The nonzero entries of the Lagrangian's minimiser at that m, and their number.
    n_unshrunk : int
        How many entries fit in the ball as they are, which is at m = 0.
    window : int
        How far from ``count`` the search for the support's size may go.
    """

    def __init__(self, magnitudes: Array, p: float, radius: float) -> None:
        self.p = p
        self.radius = radius
        self._sort_enough(magnitudes)
        self.multiplier = self._best_multiplier()
        level = self.level(self.count, self.multiplier)
        self.point = self.roots[: self.count].copy()
        self.bound = self.objective(self.point) + self.multiplier * (level - radius)

    def _sort_enough(self, magnitudes: Array) -> None:
        """Sort more and more of the largest entries, until they hold the count and its window."""
        stride = max(magnitudes.size // _SAMPLE_SIZE, 1)
        sample = np.sort(magnitudes[::stride])
        wanted = max(sample.size // 64, 256)
        while True:
            least = sample[-wanted] if wanted < sample.size else 0.0
            top = np.flatnonzero(magnitudes >= least if least > 0 else magnitudes)
            self.order = top[np.argsort(-magnitudes[top])]
            self.sizes = magnitudes[self.order]
            self.roots = self.sizes.copy()
            self.n_unshrunk = int(np.searchsorted(np.cumsum(self.sizes**self.p), self.radius))
            self.count = self._count_that_fits()
            self.window = max(4, 5000 // (self.count + 1))  # each size tried costs `count` roots
            if least == 0 or self.count + self.window < top.size:
                return
            wanted *= 4

    def _count_that_fits(self) -> int:
        """Return how many entries fit in the ball when the cutoff has just let the last in.

        The level is nearly proportional to the count, so secants find it in a few steps.
        """
        fits, too_many = 0, self.sizes.size + 1
        previous, previous_level = 0, 0.0
        guess = float(self.n_unshrunk)
        secants_left = _MOST_SECANTS
        while too_many > fits + 1:
            count = int(min(max(guess, fits + 1), too_many - 1))
            level = self.level(count, self._entry_multiplier(count))
            if level <= self.radius:
                fits = count
            else:
                too_many = count
            slope = (level - previous_level) / (count - previous)
            if secants_left and slope > 0:
                secants_left -= 1
                guess = count + (self.radius - level) / slope
            else:
                guess = (fits + too_many) / 2
            previous, previous_level = count, level
        return fits

    def _best_multiplier(self) -> float:
        low = self._entry_multiplier(self.count + 1)
        if self.level(self.count, low) <= self.radius:
            return low  # the level jumps across the radius here
        high = self._entry_multiplier(self.count)
        multiplier = self.newton(self.count, low, high)
        if multiplier is None:
            multiplier = _crossing(lambda m: self.radius - self.level(self.count, m), low, high)
        return multiplier if multiplier else high

    def newton(self, count: int, multiplier: float, ceiling: float) -> float | None:
        """Find the m at which ``count`` larger roots fill the ball, from a multiplier near it.

        Their level falls as m rises, so there is at most one. None means that Newton's method did
        not soon reach it below ``ceiling``.
        """
        for _ in range(_MOST_NEWTON_STEPS):
            if not 0 < multiplier <= ceiling:
                return None
            level, slope = _level(self.sizes[:count], multiplier, self.p, self.roots)
            if not -np.inf < slope < 0:  # its squares have left the range of doubles
                return None
            step = (self.radius - level) / slope
            multiplier += step
            if abs(step) <= 1e-8 * multiplier:  # the next step would be below rounding
                return multiplier
        return None

    def _entry_multiplier(self, count: int) -> float:
        """The multiplier below which the entry numbered ``count`` is nonzero."""
        return lp_multiplier(self.sizes[count - 1], self.p) if count <= self.sizes.size else 0.0

    def level(self, count: int, multiplier: float) -> float:
        """Put the first ``count`` entries on their larger roots, and return their level."""
        return _level(self.sizes[:count], multiplier, self.p, self.roots)[0]

    def objective(self, x: Array) -> float:
        """Return half the squared distance to the point that starts with x and ends with zeros."""
        moved = self.sizes[: x.size] - x
        dropped = self.sizes[x.size :]
        return float(moved @ moved + dropped @ dropped) / 2

    def double_root(self, i: int | slice) -> Any:
        """Return the value of the i-th entry at which its smaller and larger roots meet."""
        return self.sizes[i] * (1 - self.p) / (2 - self.p)

    def multiplier_at(self, i: int, x: float) -> float:
        """Return the m for which x is a root of the i-th entry."""
        return (self.sizes[i] - x) * x ** (1 - self.p) / self.p

    def reduced_cost(self, i: int, x: float) -> float:
        """Return how far above the bound any point of the ball must be whose i-th entry is x."""
        best = self.point[i] if i < self.count else 0.0
        change = (x - best) * ((x + best) / 2 - self.sizes[i])
        return change + self.multiplier * (x**self.p - best**self.p)

    def cost_on_larger_root(self, i: int) -> float:
        """Return the least reduced cost of the i-th entry on a larger root."""
        size = self.sizes[i]
        x = self.double_root(i)
        if self.multiplier < self.multiplier_at(i, x):  # the best m has a root
            x, _ = larger_root(size, self.multiplier, self.p, size)
        return self.reduced_cost(i, x)


class _Search:
    """Branch and bound on the support's size. ``gap`` is the best point's excess over the bound."""

    def __init__(self, dual: _Dual) -> None:
        self.dual = dual
        self.best = dual.point
        self.gap = dual.objective(dual.point) - dual.bound

    def minimiser(self) -> Array:
        """Try sizes outward from the dual's count, until the bound rules the rest out."""
        dual = self.dual
        # No larger root is below the double root, which limits how many fit in the ball.
        least_levels = np.cumsum(dual.double_root(slice(dual.count + dual.window)) ** dual.p)
        most = min(int(np.searchsorted(least_levels, dual.radius)) + 1, dual.sizes.size)
        cost_of_dropped = cost_of_added = 0.0
        for distance in range(dual.window):
            fewer = dual.count - distance
            if fewer >= 1 and cost_of_dropped <= self.gap:
                self._try_support(fewer, cost_of_dropped)
                cost_of_dropped += dual.reduced_cost(fewer - 1, 0.0)
            more = dual.count + distance + 1
            if more <= most and cost_of_added <= self.gap:
                self._try_support(more, cost_of_added)
                cost_of_added += dual.cost_on_larger_root(more - 1)

        # Rounding must not leave the point outside, whatever the order of summation.
        level = float(np.sum(self.best**dual.p))
        ceiling = dual.radius * (1 - 2e-15)
        return self.best * (ceiling / level) ** (1 / dual.p) if level > ceiling else self.best

    def _try_support(self, count: int, cost_of_others: float) -> None:
        """Try each local minimiser on this support: where the level rises through the radius."""
        dual = self.dual
        last = count - 1
        overshoot = cache(partial(self._overshoot, last))
        # With every entry on its larger root, the dual's count or one more is best: at the
        # multipliers of those two, each further entry dropped or added has a positive cost.
        is_next_to_dual = count in (dual.count, dual.count + 1)
        if is_next_to_dual and cost_of_others + dual.cost_on_larger_root(last) <= self.gap:
            self._try_larger_branch(last, overshoot)
        # As the last entry vanishes so does m, and the others may then overfill the ball.
        shares = _BRANCH_GRID[1:] if last > dual.n_unshrunk + 1 else _BRANCH_GRID
        for low, high in pairwise(dual.double_root(last) * shares):
            cost = min(dual.reduced_cost(last, low), dual.reduced_cost(last, high))
            if cost_of_others + cost <= self.gap:
                self._try_between(last, low, high, overshoot)

    def _try_larger_branch(self, last: int, overshoot: Callable[[float], float]) -> None:
        dual = self.dual
        double_root = dual.double_root(last)
        ceiling = 0.999 * dual.multiplier_at(last, double_root)  # where the slope is infinite
        multiplier = dual.newton(last + 1, dual.multiplier, ceiling)
        if multiplier is None:
            self._try_between(last, double_root, dual.sizes[last], overshoot)
        else:
            dual.level(last + 1, multiplier)
            self._keep_if_better(dual.roots[: last + 1])

    def _try_between(
        self, last: int, low: float, high: float, overshoot: Callable[[float], float]
    ) -> None:
        """Try the point whose last entry lies between two values."""
        last_level = _crossing(overshoot, low**self.dual.p, high**self.dual.p)
        if last_level is not None:
            self._overshoot(last, last_level)  # leaves the point in dual.roots
            self._keep_if_better(self.dual.roots[: last + 1])

    def _keep_if_better(self, point: Array) -> None:
        gap = self.dual.objective(point) - self.dual.bound
        if gap <= self.gap:
            self.best = point.copy()
            self.gap = gap

    def _overshoot(self, last: int, last_level: float) -> float:
        """Give the last entry this level, let it set m, and return the whole level - radius."""
        dual = self.dual
        entry = min(last_level ** (1 / dual.p), dual.sizes[last])
        dual.roots[last] = entry
        return dual.level(last, dual.multiplier_at(last, entry)) + last_level - dual.radius
