"""Concave sparsifiers gamma, applied to each atom's coefficient c >= 0, with gamma(0) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.problems import checks, gammas
from gaugebench.problems.checks import Array
from gaugebench.problems.gammas import Gamma


class Sparsifier(ABC):
    """A concave, nondecreasing function of a coefficient's magnitude."""

    @property
    @abstractmethod
    def gamma(self) -> Gamma:
        """The sparsifier for compiled loops."""

    def value(self, c: ArrayLike) -> Array:
        """Return gamma(|c|), entry by entry."""
        return self._map(gammas.gamma_values, c)

    def slope(self, c: ArrayLike) -> Array:
        """Return gamma'(|c|), entry by entry."""
        return self._map(gammas.gamma_slopes, c)

    def inverse(self, level: float) -> float:
        """Return the largest c with gamma(c) <= level; infinite if gamma never passes it."""
        return gammas.gamma_inverse(self.gamma, float(level))

    def stabilized(self, shift: float = 0.0, knee: float | None = None) -> "Sparsifier":
        """Bound the slope away from infinity and from zero (Sun and Bach 2022, section 2.2).

        The result is gamma(c + shift) - gamma(shift) up to c = knee, and its tangent beyond.
        """
        return Stabilized(self, shift, knee)

    def _map(self, function: Callable[[Gamma, Array], Array], c: ArrayLike) -> Array:
        magnitudes = np.abs(c).astype(float, copy=False)
        return function(self.gamma, magnitudes.ravel()).reshape(magnitudes.shape)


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
        if isinstance(self.base, L0) and self.shift > 0:
            raise ValueError("L0 cannot take a shift: it would vanish everywhere")

    @property
    def gamma(self) -> Gamma:
        return self.base.gamma._replace(shift=self.shift, knee=self.knee or np.inf)


@dataclass(frozen=True)
class Lp(Sparsifier):
    """gamma(c) = c^p, for 0 < p <= 1."""

    p: float

    def __post_init__(self) -> None:
        if not 0 < (p := checks.number("p", self.p)) <= 1:
            raise ValueError(f"p must be in (0, 1], got {self.p}")
        checks.store(self, p=p)

    @property
    def gamma(self) -> Gamma:
        return Gamma(gammas.LP, self.p)


@dataclass(frozen=True)
class L0(Sparsifier):
    """gamma(c) = 1 for c > 0, so that the level counts the nonzeros."""

    @property
    def gamma(self) -> Gamma:
        return Gamma(gammas.COUNT)


@dataclass(frozen=True)
class _Scaled(Sparsifier):
    """A function of c / theta: the smaller theta, the closer to counting nonzeros."""

    theta: float = 1.0
    _kind: ClassVar[int]

    def __post_init__(self) -> None:
        checks.store(self, theta=checks.positive("theta", self.theta))

    @property
    def gamma(self) -> Gamma:
        return Gamma(self._kind, self.theta)


class LogSum(_Scaled):
    """gamma(c) = log(1 + c / theta)."""

    _kind = gammas.LOG_SUM


class Exp(_Scaled):
    """gamma(c) = 1 - exp(-c / theta), which stays below 1."""

    _kind = gammas.EXP


class Geman(_Scaled):
    """gamma(c) = c / (c + theta), which stays below 1."""

    _kind = gammas.GEMAN


class Arctan(_Scaled):
    """gamma(c) = arctan(c / theta), which stays below pi / 2."""

    _kind = gammas.ARCTAN


@dataclass(frozen=True)
class SCAD(Sparsifier):
    """Slope ``threshold`` (lambda) up to c = threshold, falling to zero at theta * threshold."""

    threshold: float = 1.0
    theta: float = 3.7

    def __post_init__(self) -> None:
        if (theta := checks.number("theta", self.theta)) <= 2:
            raise ValueError(f"theta must be above 2, got {self.theta}")
        checks.store(self, threshold=checks.positive("threshold", self.threshold), theta=theta)

    @property
    def gamma(self) -> Gamma:
        return Gamma(gammas.CLIPPED, self.theta, self.threshold)


@dataclass(frozen=True)
class MCP(Sparsifier):
    """Slope ``threshold`` (lambda) at c = 0, falling to zero at theta * threshold."""

    threshold: float = 1.0
    theta: float = 3.0

    def __post_init__(self) -> None:
        threshold = checks.positive("threshold", self.threshold)
        checks.store(self, threshold=threshold, theta=checks.positive("theta", self.theta))

    @property
    def gamma(self) -> Gamma:
        return Gamma(gammas.MINIMAX, self.theta, self.threshold)
