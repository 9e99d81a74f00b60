"""Convex, nondecreasing penalties phi on the level s >= 0 of a point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaugebench.problems import checks
from gaugebench.problems.jit import formula

LINEAR, POWER, BALL, LOG_BARRIER = range(4)


class Phi(NamedTuple):
    """A penalty for compiled loops. ``shape`` is the exponent, or a barrier's beta."""

    kind: int
    weight: float = 1.0
    radius: float = np.inf
    shape: float = 1.0


@formula
def phi_value(phi: Phi, s: float) -> float:
    """Return phi(s), leaving out a ball's indicator."""
    if phi.kind == BALL:
        return 0.0
    if phi.kind == LOG_BARRIER:
        used = s / phi.radius
        return -(np.log1p(-used) + used) / phi.shape if used < 1 else np.inf
    return phi.weight / phi.shape * np.power(s, phi.shape) if phi.weight > 0 else 0.0


@formula
def phi_slope(phi: Phi, s: float) -> float:
    """Return phi'(s), leaving out a ball's indicator."""
    if phi.kind == BALL:
        return 0.0
    if phi.kind == LOG_BARRIER:
        return s / (phi.shape * phi.radius * (phi.radius - s)) if s < phi.radius else np.inf
    return phi.weight * np.power(s, phi.shape - 1)


@formula
def phi_best_level(phi: Phi, nu: float) -> float:
    """Return (phi*)'(nu), the level s that maximises nu s - phi(s)."""
    if nu <= 0:
        return 0.0
    if phi.kind == BALL:
        return phi.radius
    if phi.kind == LOG_BARRIER:
        pressure = phi.radius * phi.shape * nu
        return phi.radius * pressure / (pressure + 1)
    if phi.kind == LINEAR:
        return 0.0 if nu <= phi.weight else np.inf
    return np.power(nu / phi.weight, 1 / (phi.shape - 1))


@formula
def phi_conjugate(phi: Phi, nu: float) -> float:
    """Return phi*(nu) for nu >= 0."""
    if phi.kind == LOG_BARRIER:
        return phi.radius * nu - np.log1p(phi.radius * phi.shape * nu) / phi.shape
    gain = nu * phi_best_level(phi, nu)
    return gain * (1 - 1 / phi.shape) if phi.kind == POWER else gain


class Penalty(ABC):
    """A penalty phi with its conjugate."""

    @property
    @abstractmethod
    def phi(self) -> Phi:
        """The penalty for compiled loops; its kind is LINEAR whenever it is a straight line."""

    def value(self, level: float) -> float:
        """Return phi(level), leaving out a ball's indicator."""
        return float(phi_value(self.phi, level))

    def slope(self, level: float) -> float:
        """Return phi'(level), leaving out a ball's indicator."""
        return float(phi_slope(self.phi, level))

    def conjugate(self, nu: float) -> float:
        """Return phi*(nu), the most that nu s - phi(s) can be."""
        return float(phi_conjugate(self.phi, nu))

    def best_level(self, nu: float) -> float:
        """Return the level that attains phi*(nu)."""
        return float(phi_best_level(self.phi, nu))


@dataclass(frozen=True)
class Linear(Penalty):
    """phi(s) = weight * s: with l1 atoms, the Lasso's penalty."""

    weight: float

    def __post_init__(self) -> None:
        checks.store(self, weight=checks.nonnegative("weight", self.weight))

    @property
    def phi(self) -> Phi:
        return Phi(LINEAR, self.weight)


@dataclass(frozen=True)
class Power(Penalty):
    """phi(s) = weight / exponent * s^exponent, for an exponent of at least 1."""

    weight: float
    exponent: float

    def __post_init__(self) -> None:
        weight = checks.nonnegative("weight", self.weight)
        if (exponent := checks.number("exponent", self.exponent)) < 1:
            raise ValueError(f"exponent must be at least 1, got {exponent}")
        checks.store(self, weight=weight, exponent=exponent)

    @property
    def phi(self) -> Phi:
        if self.exponent == 1 or self.weight == 0:
            return Phi(LINEAR, self.weight)
        return Phi(POWER, self.weight, shape=self.exponent)


@dataclass(frozen=True)
class Ball(Penalty):
    """The constraint s <= radius."""

    radius: float

    def __post_init__(self) -> None:
        checks.store(self, radius=checks.nonnegative("radius", self.radius))

    @property
    def phi(self) -> Phi:
        return Phi(BALL, radius=self.radius)


@dataclass(frozen=True)
class LogBarrier(Penalty):
    """phi(s) = -(log(1 - s / radius) + s / radius) / beta, which tends to a ball as beta grows."""

    radius: float
    beta: float

    def __post_init__(self) -> None:
        radius, beta = checks.positive("radius", self.radius), checks.positive("beta", self.beta)
        checks.store(self, radius=radius, beta=beta)

    @property
    def phi(self) -> Phi:
        return Phi(LOG_BARRIER, radius=self.radius, shape=self.beta)
