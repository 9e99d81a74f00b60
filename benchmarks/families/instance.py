"""What a family draws, and the four problems that are posed on it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import gaugebench as gb

from ..measure import sized

AnyProblem = gb.Problem | gb.MinimumGauge

LINEAR, BALL, NOISY, EXACT = FORMS = "Linear", "Ball", "MinimumGauge", "Ax = b"
_RADIUS_SHARE = 0.9  # of the planted gauge, so that the ball's constraint is active


class Answer(NamedTuple):
    """The loss and the gauge at the end of one run of a peer, and the seconds of that run."""

    loss: float
    gauge: float
    seconds: float


class Peer(NamedTuple):
    """Another package. ``runs`` solves a problem from scratch, ever more accurately."""

    name: str
    runs: Callable[[AnyProblem], Iterator[Answer]]


@dataclass(frozen=True)
class Instance:
    """Measurements of a planted point. The loss and the atoms are built on the clock.

    Attributes
    ----------
    loss : function of the targets b
        It returns ||Ax - b||^2 / 2.
    atoms : function of nothing
    clean, noise : array
        b is their sum, or ``clean`` alone under Ax = b.
    gauge : float
        That of the planted point, or of the decomposition that it was made from.
    peers : mapping
        The fastest installable peer for each form that has one.
    weight_share : float
        The weight of `Linear`, as a share of the least that gives zero.
    tolerance : float
    forms : tuple of str
        Those that make sense.
    level : float, optional
        That of `MinimumGauge`, if it is not the noise's own least-squares loss.
    """

    loss: Callable[[np.ndarray], Any]
    atoms: Callable[[], gb.Atoms]
    clean: np.ndarray
    noise: np.ndarray
    gauge: float
    peers: Mapping[str, Peer]
    weight_share: float = 0.05
    tolerance: float = 1e-6
    forms: tuple[str, ...] = FORMS
    level: float | None = None

    @cached_property
    def weight(self) -> float:
        loss = self.loss(self.clean + self.noise)
        return self.weight_share * self.atoms().support(-loss.gradient(loss.origin()))

    def pose(self, form: str) -> AnyProblem:
        """Build the problem from the data, as a user would."""
        if form == EXACT:
            return gb.MinimumGauge(self.loss(self.clean), 0, self.atoms())
        loss = self.loss(self.clean + self.noise)
        if form == NOISY:
            return gb.MinimumGauge(loss, self.level or self.noise @ self.noise / 2, self.atoms())
        penalty = gb.Ball(_RADIUS_SHARE * self.gauge) if form == BALL else gb.Linear(self.weight)
        return gb.Problem(loss, penalty, self.atoms())


Family = Callable[[np.random.Generator, int], Instance]
"""From a generator and a ``scale`` to an instance with that many times the usual data."""


def noise_for(rng: np.random.Generator, clean: np.ndarray, share: float = 0.05) -> np.ndarray:
    """Draw white noise whose norm is a share of the signal's."""
    noise = rng.standard_normal(clean.size)
    return noise * (share * np.linalg.norm(clean) / np.linalg.norm(noise))


def gaussian(rng: np.random.Generator, n_rows: int, n_columns: int) -> np.ndarray:
    """Draw a sensing matrix whose columns have about unit length."""
    return rng.normal(0, n_rows**-0.5, (n_rows, n_columns))


def spikes(rng: np.random.Generator, size: int, count: int) -> np.ndarray:
    """Draw a vector with that many standard normal entries."""
    x = np.zeros(size)
    x[rng.choice(size, count, replace=False)] = rng.standard_normal(count)
    return x


def usual_sizes(scale: int) -> tuple[int, int, int]:
    """Return the rows, columns and nonzeros of a regression. Only the columns grow."""
    n_rows, n_columns, count = sized((500, 5_000, 50), (30, 60, 3))
    return n_rows, scale * n_columns, count
