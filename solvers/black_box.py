"""Routines that cannot be stepped: how they are run, and what they are charged for."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from gaugebench.numerics.checks import Array
from gaugebench.numerics.foreign import copied
from gaugebench.solvers.base import Restart, Solver
from gaugebench.solvers.clock import rehearsal, untimed

Call = Callable[[int], Restart | None]
"""From an effort to the outcome of a run from scratch, or None if the routine gives up."""


class BlackBox(Solver):
    """A routine that runs to its end, timed as by a user who knew the right tolerance.

    A subclass is a frozen dataclass that sets ``name`` and defines `solve`. Each iteration is one
    call of `solve` from scratch, with more effort than the last, until the certificate is
    satisfied. The result's ``time`` is that of the last call alone, while ``max_time`` covers them
    all. One call before these is not timed, and absorbs imports and compilation.

    Attributes
    ----------
    max_effort : int
        The last effort to try. If that is not certified, the run has stalled.

    Examples
    --------
    >>> class Mine(BlackBox):
    ...     name = "mine"
    ...
    ...     def solve(self, problem, x0, effort):
    ...         return my_routine(problem.loss.A, problem.loss.b, tol=10.0**-effort)
    """

    max_effort: ClassVar[int] = 16  # a tolerance of 10 ** -effort has then reached rounding

    def set_up(self, problem: Any, x0: Array) -> Any:
        """Convert the data to the routine's layout, once and off the clock.

        Parameters
        ----------
        problem : one of `forms`
        x0 : array

        Returns
        -------
        object
            What `solve` and `restore` receive in place of the problem; by default the problem.
            It must hold no part of the solving, such as a Gram matrix or a step size.
        """
        return problem

    @abstractmethod
    def solve(self, problem: Any, x0: Array, effort: int) -> Any:
        """Run the routine from scratch, keeping nothing from earlier calls.

        Parameters
        ----------
        problem : one of `forms`, or whatever `set_up` returned
        x0 : array
            The start, as a copy that may be overwritten.
        effort : int
            0, 1, 2, and so on. More effort asks for a more accurate answer.

        Returns
        -------
        array or None
            The answer, or None to give up: the run has then stalled at the previous answer.
        """

    def restore(self, problem: Any, answer: Any) -> Array:
        """Turn an answer into x, off the clock. By default it is x already.

        Parameters
        ----------
        problem : one of `forms`, or whatever `set_up` returned
        answer : object
            What `solve` returned.

        Returns
        -------
        array
        """
        return answer

    def iterate(self, problem: Any, x0: Array) -> Iterator[Restart]:
        with self._calls(problem, x0) as call:
            self._rehearse(call)
            for effort in range(self.max_effort + 1):
                if (outcome := call(effort)) is None:
                    return
                yield outcome

    def _rehearse(self, call: Call) -> None:
        with rehearsal():
            call(0)

    @contextmanager
    def _calls(self, problem: Any, x0: Array) -> Iterator[Call]:
        """Set up, and give the call that is timed."""
        with untimed():
            prepared = self.set_up(problem, copied(x0))

        def call(effort: int) -> Restart | None:
            with untimed():
                start = copied(x0)
            answer = self.solve(prepared, start, effort)
            with untimed():
                return None if answer is None else Restart(self.restore(prepared, answer))

        yield call
