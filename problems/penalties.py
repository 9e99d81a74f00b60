"""Convex, nondecreasing penalties phi on the level s >= 0 of a point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gaugebench.numerics import checks
from gaugebench.numerics.jit import formula
from gaugebench.numerics.method_pointers import scalar_pointer
from gaugebench.problems.compiled import CompiledPenalty


class Penalty(ABC):
    """A penalty phi with its conjugate: a frozen dataclass whose four methods are formulas."""

    @abstractmethod
    def value(self, level: float) -> float:
        """Return phi(level), leaving out a ball's indicator."""

    @abstractmethod
    def slope(self, level: float) -> float:
        """Return phi'(level), leaving out a ball's indicator."""

    @abstractmethod
    def conjugate(self, nu: float) -> float:
        """Return phi*(nu), the most that nu s - phi(s) can be, for nu >= 0."""

    @abstractmethod
    def best_level(self, nu: float) -> float:
        """Return (phi*)'(nu), the level that attains phi*(nu)."""

    @property
    def max_level(self) -> float:
        """The level beyond which phi is infinite."""
        return np.inf

    @property
    def is_linear(self) -> bool:
        """Whether phi is a straight line."""
        return False

    @property
    def linear_weight(self) -> float:
        """The slope of that line."""
        return self.slope(0.0)

    @property
    def is_zero(self) -> bool:
        """Whether phi vanishes everywhere, so that only the loss is minimised."""
        return self.is_linear and self.linear_weight == 0

    @lru_cache(maxsize=64)  # noqa: B019, a penalty is a few numbers
    def compiled(self) -> CompiledPenalty:
        """Return the penalty for kernels."""
        methods = self.value, self.slope, self.conjugate, self.best_level
        value, slope, conjugate, best_level = map(scalar_pointer, methods)
        return CompiledPenalty(value, slope, conjugate, best_level, self.max_level)


@dataclass(frozen=True)
class Linear(Penalty):
    """phi(s) = weight * s: with l1 atoms, the Lasso's penalty.

    Parameters
    ----------
    weight : float
        At least zero.
    """

    weight: float

    def __post_init__(self) -> None:
        checks.store(self, weight=checks.nonnegative("weight", self.weight))

    @formula
    def value(self, level: float) -> float:
        return float(self.weight * level) if self.weight > 0 else 0.0

    @formula
    def slope(self, level: float) -> float:
        return self.weight

    @formula
    def conjugate(self, nu: float) -> float:
        return 0.0 if nu <= self.weight else np.inf

    @formula
    def best_level(self, nu: float) -> float:
        return 0.0 if nu <= self.weight else np.inf

    @property
    def is_linear(self) -> bool:
        return True


@dataclass(frozen=True)
class Power(Penalty):
    """phi(s) = weight / exponent * s^exponent.

    Parameters
    ----------
    weight : float
        At least zero.
    exponent : float
        At least one.
    """

    weight: float
    exponent: float

    def __post_init__(self) -> None:
        weight = checks.nonnegative("weight", self.weight)
        exponent = checks.number("exponent", self.exponent)
        if exponent < 1:
            raise ValueError(f"exponent must be at least 1, got {exponent}")
        checks.store(self, weight=weight, exponent=exponent)

    @formula
    def value(self, level: float) -> float:
        if self.weight == 0:
            return 0.0
        return float(self.weight / self.exponent * np.power(level, self.exponent))

    @formula
    def slope(self, level: float) -> float:
        if self.weight == 0:
            return 0.0
        return float(self.weight * np.power(level, self.exponent - 1))

    @formula
    def conjugate(self, nu: float) -> float:
        if self.exponent == 1 or self.weight == 0:
            return 0.0 if nu <= self.weight else np.inf
        if nu <= 0:
            return 0.0
        level = np.power(nu / self.weight, 1 / (self.exponent - 1))
        return float(nu * level * (1 - 1 / self.exponent))

    @formula
    def best_level(self, nu: float) -> float:
        if self.exponent == 1 or self.weight == 0:
            return 0.0 if nu <= self.weight else np.inf
        if nu <= 0:
            return 0.0
        return float(np.power(nu / self.weight, 1 / (self.exponent - 1)))

    @property
    def is_linear(self) -> bool:
        return self.exponent == 1 or self.weight == 0


@dataclass(frozen=True)
class Ball(Penalty):
    """The constraint s <= radius.

    Parameters
    ----------
    radius : float
        At least zero.
    """

    radius: float

    def __post_init__(self) -> None:
        checks.store(self, radius=checks.nonnegative("radius", self.radius))

    @formula
    def value(self, level: float) -> float:
        return 0.0

    @formula
    def slope(self, level: float) -> float:
        return 0.0

    @formula
    def conjugate(self, nu: float) -> float:
        return 0.0 if nu <= 0 else float(self.radius * nu)

    @formula
    def best_level(self, nu: float) -> float:
        return 0.0 if nu <= 0 else self.radius

    @property
    def max_level(self) -> float:
        return self.radius


@dataclass(frozen=True)
class LogBarrier(Penalty):
    """phi(s) = -(log(1 - s / radius) + s / radius) / beta, which tends to a ball as beta grows.

    Parameters
    ----------
    radius, beta : float
        Both positive.
    """

    radius: float
    beta: float

    def __post_init__(self) -> None:
        radius = checks.positive("radius", self.radius)
        beta = checks.positive("beta", self.beta)
        checks.store(self, radius=radius, beta=beta)

    @formula
    def value(self, level: float) -> float:
        used = level / self.radius
        return float(-(np.log1p(-used) + used) / self.beta) if used < 1 else np.inf

    @formula
    def slope(self, level: float) -> float:
        room = self.radius - level
        return float(level / (self.beta * self.radius * room)) if room > 0 else np.inf

    @formula
    def conjugate(self, nu: float) -> float:
        return float(self.radius * nu - np.log1p(self.radius * self.beta * nu) / self.beta)

    @formula
    def best_level(self, nu: float) -> float:
        if nu <= 0:
            return 0.0
        pressure = self.radius * self.beta * nu
        level = self.radius * pressure / (pressure + 1)
        return float(min(level, self.radius * (1 - 1e-14)))  # rounding must not reach the pole

    @property
    def max_level(self) -> float:
        return self.radius
