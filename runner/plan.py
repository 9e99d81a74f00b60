"""What is to be run: a study's cases, each crossed with its solvers and trials."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gaugebench.numerics.points import Point
from gaugebench.problems.base import BaseProblem
from gaugebench.solvers import registry
from gaugebench.solvers.base import Solver
from gaugebench.solvers.driver import Callback
from gaugebench.solvers.result import Result

Scale = Literal["smoke", "standard", "paper"]


@dataclass(frozen=True)
class Budget:
    """The tolerance and limits of each solve in a run, as `solve` takes them.

    Parameters
    ----------
    tol : float, default 1e-8
        The relative gap and relative infeasibility at which a solve has converged.
    max_iter : int, optional
        The most iterations. With no ``max_time`` either, the solver's ``default_max_iter``.
    max_time : float, optional
        The most seconds on the solver's clock. ``--max-time`` replaces it.
    """

    tol: float = 1e-8
    max_iter: int | None = None
    max_time: float | None = None


@dataclass(frozen=True)
class Case:
    """One setting of an experiment. ``case["n"]`` is short for ``case.parameters["n"]``.

    Parameters
    ----------
    name : str
        Unique within the experiment, such as ``"p=0.5"``.
    solvers : sequence of str, or mapping
        Specs such as ``"fista[restart=True]"``; a mapping gives each the label shown in tables.
    parameters : mapping, optional
        Numbers, strings, booleans or None: all that is needed to build the problem.
        They become columns of the records.
    trials : int, default 1
        The number of random instances, on each of which every solver runs. ``--trials``
        replaces it.
    budget : Budget, optional
        The tolerance and limits of each solve.
    solves : int, default 1
        The most calls of ``solve`` in one run, from which ``--dry-run`` bounds its time.
    """

    name: str
    solvers: Sequence[str] | Mapping[str, str]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    trials: int = 1
    budget: Budget = Budget()
    solves: int = 1

    def __getitem__(self, parameter: str) -> Any:
        return self.parameters[parameter]

    @property
    def labelled_solvers(self) -> dict[str, str]:
        """The spec of each solver, by label."""
        if isinstance(self.solvers, Mapping):
            return dict(self.solvers)
        return {spec: spec for spec in self.solvers}


class Solve(Protocol):
    """`solve`, bound to one run's solver and budget."""

    def __call__(
        self,
        problem: BaseProblem,
        *,
        x0: ArrayLike | Point | None = None,
        callback: Callback | None = None,
        judge_at: Iterable[int] = (),
    ) -> Result: ...


class Study(ABC):
    """The part of an experiment that workers execute.

    Workers get a pickled copy, which runs must not change. Any data it holds are part of what
    decides whether a stored record is still valid, and so are the contents of ``data_files``: the
    files or folders that its runs open, by the paths with which they do.
    """

    name: ClassVar[str]
    data_files: ClassVar[Sequence[str | os.PathLike[str]]] = ()

    @abstractmethod
    def cases(self, scale: Scale) -> Iterable[Case]:
        """Return the cases at a scale."""

    @abstractmethod
    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        """Build the case's problem, call ``solve`` on it, and return what was measured.

        ``rng`` depends on the seed and the trial alone, so every solver meets the same instance.
        Scalars in the mapping become columns of the record, and arrays are stored with it. If
        ``solve`` is called several times, the record adds the results up.
        """

    def solver(self, spec: str) -> Solver:
        """Return the solver that a case's spec stands for."""
        return registry.create(spec)
