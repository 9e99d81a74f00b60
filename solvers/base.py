"""What a solver is, and what it may yield."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point
from gaugebench.problems.atoms.nuclear import RankOne
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.problem import Problem
from gaugebench.solvers.memory import needs_memory

Screening = Literal["safe", "heuristic"]
Timing = Literal["cumulative", "last-call", "self-reported"]


class UnsupportedProblem(ValueError):
    """The solver does not apply to the problem; the message says why."""


class OutOfTime(Exception):
    """A solver ended a step unfinished, because it overran the time limit."""


@dataclass(frozen=True, slots=True)
class Step:
    """What a solver yields in place of a bare iterate, to report more about it.

    Parameters
    ----------
    x : array, factored point, or a function that returns one
        The iterate. A function is called only if it is judged, and before the solver resumes.
    n_iter : int, default 1
        The iterations done since the last yield.
    dual : array, optional
        A dual point, handed on as ``result.dual``.
    kept : boolean array, optional
        The atoms that screening has not ruled out.
    screening : "safe" or "heuristic", optional
        Whether ``kept`` is proved to hold every atom of the solution.
    products : float, optional
        The products with A or its adjoint since the last yield that were not made through the
        loss, whose own are counted anyway. A pass over k of n columns is k / n.
    """

    x: Point | Callable[[], Point]
    n_iter: int = 1
    dual: Array | None = None
    kept: Array | None = None
    screening: Screening | None = None
    products: float | None = None


class Batch(Step):
    """A step whose ``yield`` returns how many iterations the solver may do before the next.

    A compiled loop starts with ``size = 1`` and repeats ``size = yield Batch(x, run(size))``.
    Its iterates must not depend on how the iterations are cut into batches.
    """

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Estimated(Step):
    """A step whose solver has computed a relative duality gap for its own ends.

    While that is well above ``tol``, judging would be wasted, and happens only on request.
    """

    relative_gap: float = 0.0


@dataclass(frozen=True, slots=True)
class Restart(Step):
    """The end of a run from scratch, by a solver that cannot be paused and resumed.

    It is always judged, and its time is that run's alone. ``max_time`` covers all the runs.
    Its products are unknown. If it has ``seconds`` by its own clock, those are its time, unless
    they are more than the run took by ours.
    """

    seconds: float | None = None


class Solver(ABC):
    """The base class of methods. A subclass is a frozen dataclass whose fields are its options.

    It sets `name` and defines `iterate`; `solve` does the timing, judging and stopping. The first
    line of its docstring is its entry in ``gaugebench list``.

    Attributes
    ----------
    name : str
        The name under which it is registered.
    forms : tuple of classes
        The forms of problem it accepts; `unsupported` sees no other.
    needs_feasible_start : bool
        Whether the driver refuses an x0 that breaks the constraint.
    takes_factored_start : bool
        Whether x0 may come in factored form. Otherwise it is an array.
    default_max_iter : int
        The budget when the caller sets neither ``max_iter`` nor ``max_time``.
    """

    name: ClassVar[str]
    forms: ClassVar[tuple[type[BaseProblem], ...]] = (Problem,)
    needs_feasible_start: ClassVar[bool] = True
    takes_factored_start: ClassVar[bool] = False
    default_max_iter: ClassVar[int] = 10_000
    _dense_copies: ClassVar[int] = 4  # of X at the peak, about, where the method multiplies it out

    def unsupported(self, problem: Any) -> str | None:
        """Say why the method does not apply to a problem. By default it always applies.

        Parameters
        ----------
        problem : one of `forms`

        Returns
        -------
        str or None
            The reason, such as ``"needs a convex loss"``, or None if the method applies.
        """
        return None

    @abstractmethod
    def iterate(self, problem: Any, x0: Any) -> Iterator[Point | Step]:
        """Run the method, and return only when its own rule says stop.

        Parameters
        ----------
        problem : one of `forms`
            One that `unsupported` has accepted. Its data must not be changed.
        x0 : array, or factored point if `takes_factored_start`
            The start. It is the solver's own copy, and may be updated in place.

        Yields
        ------
        array, factored point or Step
            Each iterate. An array may be updated in place afterwards.
        """

    def _read_first(self, problem: Any, x0: Any) -> None:  # noqa: B027
        """Make a first pass over A now, on the clock, so that judging x0 can share it."""


class PathSolver(Solver):
    """A built-in solver that follows some paths faster than by one warm start after another."""

    @abstractmethod
    def follow(self, problem: Problem, weights: Array, tol: float) -> Iterator[list[Step]] | None:
        """Propose a point for each of the falling, positive weights, a few at a time.

        None means that there is no faster way on this problem. The proposals may end early.
        """


def refusal(solver: Solver, problem: BaseProblem) -> str | None:
    """Return the reason why a solver cannot take a problem of any form, or None if it can."""
    if not isinstance(problem, solver.forms):
        return f"needs a {' or '.join(form.__name__ for form in solver.forms)}"
    stays_factored = solver.takes_factored_start and isinstance(problem.atoms, RankOne)
    copies = 0 if stays_factored else solver._dense_copies
    return needs_memory(problem, copies) or solver.unsupported(problem)
