"""How ``max_time`` bounds the caller's wait, though judging is off the solver's clock."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from math import inf
from typing import Literal

from gaugebench.numerics import deadline
from gaugebench.solvers.clock import Clock, running_clock, untimed

# In seconds. The first two add up to the most by which the wait should exceed the limit.
_FREE_JUDGING = 0.25  # any more comes out of the solver's time
_STEP_OVERRUN = 0.5  # after which a step is given up
_LEAST_FOR_A_JUDGEMENT = 0.25

Occasion = Literal["start", "iterate", "end"]
# Of the time that is left, which a judgement may take. The start is seldom the answer.
_SHARE: dict[Occasion, float] = {"start": 0.1, "iterate": 0.5, "end": 1.0}


class TimeLimit:
    """A limit on the solver's clock alone, looked at between steps."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def seconds_left(self) -> float:
        """Return the time that the solver may still take."""
        return self._clock.limit - self._clock.read()

    def stepping(self) -> AbstractContextManager[None]:
        """Enclose the solver's steps."""
        return nullcontext()

    def judging(self, occasion: Occasion) -> AbstractContextManager[None]:
        """Enclose a judgement."""
        return nullcontext()

    def reporting(self) -> AbstractContextManager[None]:
        """Enclose a callback."""
        return nullcontext()


class LimitedWait(TimeLimit):
    """A limit on solving and judging together, which also reaches into both.

    The solver stops early enough for one more judgement as long as the latest. A step that
    overruns is interrupted, and a judgement that does settles for a looser bound.
    """

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._judged_for = 0.0
        self._latest_judgement = 0.0

    def seconds_left(self) -> float:
        charged = max(self._judged_for + self._latest_judgement - _FREE_JUDGING, 0.0)
        return super().seconds_left() - charged

    def stepping(self) -> AbstractContextManager[None]:
        return deadline.until(lambda: self.seconds_left() + _STEP_OVERRUN, interrupts=True)

    @contextmanager
    def judging(self, occasion: Occasion) -> Iterator[None]:
        left = super().seconds_left() - self._judged_for + _FREE_JUDGING + _STEP_OVERRUN
        budget = max(_SHARE[occasion] * left, _LEAST_FOR_A_JUDGEMENT)
        with (
            running_clock() as judgement,
            deadline.until(lambda: budget - judgement.read(), interrupts=False),
        ):
            yield
        seconds = judgement.read()
        self._judged_for += seconds
        # The start also pays for what the problem works out only once.
        self._latest_judgement = min(seconds, budget) if occasion == "start" else seconds

    @contextmanager
    def reporting(self) -> Iterator[None]:
        with untimed(), deadline.until(lambda: inf, interrupts=False):
            yield
