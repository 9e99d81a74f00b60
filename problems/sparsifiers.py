"""Concave sparsifiers gamma, applied to each atom's coefficient c >= 0, with gamma(0) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.jit import formula
from gaugebench.numerics.method_pointers import scalar_pointer
from gaugebench.problems.compiled import (
    CompiledSparsifier,
    gamma_inverse,
    gamma_slopes,
    gamma_values,
)


class Sparsifier(ABC):
    """A concave, nondecreasing function of a coefficient's magnitude."""

    @abstractmethod
    def compiled(self) -> CompiledSparsifier:
        """Return the sparsifier for kernels."""

    @property
    def counts_nonzeros(self) -> bool:
        """Whether gamma jumps from 0 to 1 at zero."""
        return False

    def value(self, c: ArrayLike) -> Array:
        """Return gamma(|c|), entry by entry."""
        return self._entrywise(gamma_values, c)

    def slope(self, c: ArrayLike) -> Array:
        """Return gamma'(|c|), entry by entry."""
        return self._entrywise(gamma_slopes, c)

    def inverse(self, level: float) -> float:
        """Return the largest c with gamma(c) <= level; infinite if gamma never passes it."""
        return gamma_inverse(self.compiled(), float(level))

    def stabilized(self, shift: float = 0.0, knee: float | None = None) -> "Sparsifier":
        """Bound the slope away from infinity and from zero (Sun and Bach 2022, section 2.2).

        Parameters
        ----------
        shift : float
            gamma becomes gamma(c + shift) - gamma(shift).
        knee : float, optional
            Beyond c = knee, it goes on along its tangent.
        """
        return Stabilized(self, shift, knee)

    def _entrywise(self, function: Callable[..., Array], c: ArrayLike) -> Array:
        magnitudes = np.abs(c).astype(float, copy=False)
        return function(self.compiled(), magnitudes.ravel()).reshape(magnitudes.shape)


@dataclass(frozen=True)
class Stabilized(Sparsifier):
    """See `Sparsifier.stabilized`."""

    base: Sparsifier
    shift: float
    knee: float | None

    def __post_init__(self) -> None:
        if isinstance(self.base, Stabilized):
            raise ValueError("the sparsifier is already stabilized: give shift and knee together")
        checks.store(self, shift=checks.nonnegative("shift", self.shift))
        if self.knee is not None:
            checks.store(self, knee=checks.positive("knee", self.knee))
        if self.counts_nonzeros and self.shift > 0:
            raise ValueError("L0 cannot take a shift: it would vanish everywhere")

    @property
    def counts_nonzeros(self) -> bool:
        return self.base.counts_nonzeros

    def compiled(self) -> CompiledSparsifier:
        return self.base.compiled()._replace(shift=self.shift, knee=self.knee or np.inf)


class PlainSparsifier(Sparsifier):
    """A sparsifier with no shift or knee: a frozen dataclass with two formulas."""

    @abstractmethod
    def gamma(self, c: float) -> float:
        """Return gamma(c), for c > 0."""

    @abstractmethod
    def gamma_slope(self, c: float) -> float:
        """Return gamma'(c) from the right, for c >= 0."""

    @property
    def inflection(self) -> float:
        """The point up to which gamma' is concave. The prox relies on its being convex beyond."""
        return 0.0

    @lru_cache(maxsize=64)  # noqa: B019, a sparsifier is a few numbers
    def compiled(self) -> CompiledSparsifier:
        value, slope = scalar_pointer(self.gamma), scalar_pointer(self.gamma_slope)
        power = self.p if isinstance(self, Lp) else np.nan
        return CompiledSparsifier(value, slope, self.inflection, power)


@dataclass(frozen=True)
class Lp(PlainSparsifier):
    """gamma(c) = c^p.

    Parameters
    ----------
    p : float
        In (0, 1].
    """

    p: float

    def __post_init__(self) -> None:
        p = checks.number("p", self.p)
        if not 0 < p <= 1:
            raise ValueError(f"p must be in (0, 1], got {self.p}")
        checks.store(self, p=p)

    @formula
    def gamma(self, c: float) -> float:
        return c if self.p == 1 else c**self.p

    @formula
    def gamma_slope(self, c: float) -> float:
        return 1.0 if self.p == 1 else self.p * c ** (self.p - 1)


@dataclass(frozen=True)
class L0(PlainSparsifier):
    """gamma(c) = 1 for c > 0, so that the level counts the nonzeros."""

    @formula
    def gamma(self, c: float) -> float:
        return 1.0 if c > 0 else 0.0

    @formula
    def gamma_slope(self, c: float) -> float:
        return 0.0 if c > 0 else np.inf

    @property
    def counts_nonzeros(self) -> bool:
        return True


@dataclass(frozen=True)
class _Scaled(PlainSparsifier):
    """A function of c / theta."""

    theta: float = 1.0

    def __post_init__(self) -> None:
        checks.store(self, theta=checks.positive("theta", self.theta))


class LogSum(_Scaled):
    """gamma(c) = log(1 + c / theta).

    Parameters
    ----------
    theta : float
        Positive. The smaller it is, the closer the level comes to counting nonzeros.
    """

    @formula
    def gamma(self, c: float) -> float:
        return np.log1p(c / self.theta)

    @formula
    def gamma_slope(self, c: float) -> float:
        return 1 / (self.theta + c)


class Exp(_Scaled):
    """gamma(c) = 1 - exp(-c / theta), which stays below 1.

    Parameters
    ----------
    theta : float
        Positive. The smaller it is, the closer the level comes to counting nonzeros.
    """

    @formula
    def gamma(self, c: float) -> float:
        return -np.expm1(-c / self.theta)

    @formula
    def gamma_slope(self, c: float) -> float:
        return np.exp(-c / self.theta) / self.theta


class Geman(_Scaled):
    """gamma(c) = c / (c + theta), which stays below 1.

    Parameters
    ----------
    theta : float
        Positive. The smaller it is, the closer the level comes to counting nonzeros.
    """

    @formula
    def gamma(self, c: float) -> float:
        return c / (c + self.theta)

    @formula
    def gamma_slope(self, c: float) -> float:
        return self.theta / (c + self.theta) ** 2


class Arctan(_Scaled):
    """gamma(c) = arctan(c / theta), which stays below pi / 2.

    Parameters
    ----------
    theta : float
        Positive. The smaller it is, the closer the level comes to counting nonzeros.
    """

    @formula
    def gamma(self, c: float) -> float:
        return np.arctan(c / self.theta)

    @formula
    def gamma_slope(self, c: float) -> float:
        return self.theta / (self.theta**2 + c**2)

    @property
    def inflection(self) -> float:
        return float(self.theta / np.sqrt(3.0))


@dataclass(frozen=True)
class SCAD(PlainSparsifier):
    """The smoothly clipped absolute deviation.

    Parameters
    ----------
    threshold : float
        lambda: the slope from c = 0 up to c = threshold.
    theta : float
        Above 2. The slope then falls to zero at c = theta * threshold.
    """

    threshold: float = 1.0
    theta: float = 3.7

    def __post_init__(self) -> None:
        theta = checks.number("theta", self.theta)
        if theta <= 2:
            raise ValueError(f"theta must be above 2, got {self.theta}")
        checks.store(self, threshold=checks.positive("threshold", self.threshold), theta=theta)

    @formula
    def gamma(self, c: float) -> float:
        c = min(c, self.theta * self.threshold)
        beyond = max(c - self.threshold, 0.0)
        return self.threshold * c - beyond**2 / (2 * (self.theta - 1))

    @formula
    def gamma_slope(self, c: float) -> float:
        falling = max(self.theta * self.threshold - c, 0.0) / (self.theta - 1)
        return min(self.threshold, falling)

    @property
    def inflection(self) -> float:
        return self.threshold


@dataclass(frozen=True)
class MCP(PlainSparsifier):
    """The minimax concave penalty.

    Parameters
    ----------
    threshold : float
        lambda: the slope at c = 0.
    theta : float
        Positive. The slope falls to zero at c = theta * threshold.
    """

    threshold: float = 1.0
    theta: float = 3.0

    def __post_init__(self) -> None:
        threshold = checks.positive("threshold", self.threshold)
        checks.store(self, threshold=threshold, theta=checks.positive("theta", self.theta))

    @formula
    def gamma(self, c: float) -> float:
        c = min(c, self.theta * self.threshold)
        return self.threshold * c - c**2 / (2 * self.theta)

    @formula
    def gamma_slope(self, c: float) -> float:
        return max(self.threshold - c / self.theta, 0.0)
