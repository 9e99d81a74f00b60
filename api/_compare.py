"""Several solvers on the user's own problems, run and reported as an experiment is."""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import Field, dataclass, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gaugebench.experiments import publish
from gaugebench.experiments.base import Experiment, Setting
from gaugebench.experiments.figure_keys import FigureKeys
from gaugebench.numerics import checks
from gaugebench.numerics.points import Point
from gaugebench.problems.base import BaseProblem
from gaugebench.reports.folder import write_folder
from gaugebench.reports.gallery import Gallery
from gaugebench.reports.section import Section
from gaugebench.reports.tables import Table, comparison_table
from gaugebench.runner.errors import log
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store import solution
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.store.records import Records
from gaugebench.runner.suite import run_studies
from gaugebench.solvers import registry
from gaugebench.solvers.base import Solver, UnsupportedProblem, refusal
from gaugebench.solvers.plugin_errors import describe

Method: TypeAlias = str | Solver | type[Solver]
Start: TypeAlias = ArrayLike | Point

_MOST_NAMED = 5  # of the attributes that differ in a module


class Comparison(pd.DataFrame):
    """A DataFrame with a row for each run, which also carries the comparison's plots and points."""

    _metadata: ClassVar[list[str]] = ["section"]
    section: Section

    @property
    def figures(self) -> Mapping[str, Figure]:
        """Convergence against each cost, the objective if there is no gap, and the profile."""
        return Gallery(self.section.draw())

    @cached_property
    def solutions(self) -> Mapping[tuple[str, str, int], Point]:
        """The last point of each run that ended with one, by case, solver and trial."""
        points = {
            (run.case, run.solver, run.trial): solution.from_arrays(run.arrays)
            for run in self.section.records
        }
        return {run: point for run, point in points.items() if point is not None}


def compare(
    problems: BaseProblem | Iterable[BaseProblem] | Mapping[str, BaseProblem],
    solvers: Method | Iterable[Method] | Mapping[str, Method] | None = None,
    *,
    x0: Start | Mapping[str, Start] | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_time: float | None = None,
    trials: int = 1,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Run each solver on each problem, warmed up and in a separate process.

    Parameters
    ----------
    problems : Problem or MinimumGauge, or an iterable or a mapping of them
        A mapping's keys name the problems. Otherwise they are "problem 1", "problem 2" and so on.
    solvers : str or Solver, or an iterable or a mapping of them, optional
        A string is ``"name"`` or ``"name[option=value]"``, and a mapping's keys label the solvers.
        ``"name[option=a|b, other=c|d]"`` stands for every combination. By default, every solver
        that supports one of the problems.
    x0 : array, or a mapping of them, optional
        The start of every run or, by a problem's name, of the runs on that one. Zero by default.
    tol : float, default 1e-8
        The relative gap at which a run has converged, as in `solve`.
    max_iter : int, optional
        The limit on each run's iterations. By default, each solver's own.
    max_time : float, optional
        The limit on each run's seconds.
    trials : int, default 1
        How often each run is repeated, to show the spread of its time.
    jobs : int, default 1
        The number of runs done at once.
    out : str or path, optional
        The folder for the runs and the report, ``index.html``. Runs that it holds already are
        reused, with their solutions. By default nothing is kept.

    Returns
    -------
    pandas.DataFrame
        A row for each run, with the columns of ``runs.csv``; ``case`` names the problem. A solver
        that refuses a problem or crashes has the status ``skipped`` or ``failed``, with a
        ``reason``. The attribute ``figures`` holds the plots by name, and
        ``solutions[case, solver, trial]`` is a run's last point.

    Raises
    ------
    UnsupportedProblem
        If ``solvers`` is left out, and no solver supports any of the problems.
    TypeError
        If a problem or a solver is of the wrong type.
    ValueError
        If there is no problem or no solver, two of them share a name, a limit is out of range, or
        ``x0`` does not fit its problem.

    Warns
    -----
    UserWarning
        For each module that was changed in memory or edited since its import. Workers import it
        afresh, so they run other code than this process holds.

    See Also
    --------
    solve : One solver on one problem, in this process.

    Examples
    --------
    >>> import gaugebench as gb
    >>> lasso = gb.Problem(gb.LeastSquares([[1, 2], [3, 4]], [1, 0]), gb.Linear(0.1))
    >>> runs = gb.compare({"tiny": lasso}, ["fista", "working-set"])
    >>> runs["status"].tolist()
    ['converged', 'converged']
    >>> runs.solutions["tiny", "working-set", 0].shape
    (2,)
    """
    named = _named_problems(problems)
    starts = _starts(x0, named)
    if solvers is None:
        solvers = _supporting_solvers(named.values())
    labelled = _labelled_solvers(solvers)
    budget = Budget(
        checks.nonnegative("tol", tol),
        None if max_iter is None else checks.count("max_iter", max_iter),
        None if max_time in (None, np.inf) else checks.nonnegative("max_time", max_time),
    )
    experiment = OwnProblems(named, starts, labelled, budget, checks.count("trials", trials, 1))
    changed: dict[str, list[str]] = {}
    with TemporaryDirectory() if out is None else nullcontext(out) as folder:
        records = run_studies(
            [experiment], Path(folder), Options(jobs=jobs), on_changed=changed.setdefault
        )
        notes = [_other_code(module, names) for module, names in changed.items()]
        section = publish.undrawn_section(
            experiment, records, keys=FigureKeys() if out is not None else None
        )
        if out is not None:
            write_folder(Path(out), [section], open_folder(Path(out)).manifest, notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    comparison = Comparison(records.frame)
    comparison.section = section
    return comparison


@dataclass(frozen=True, eq=False)
class OwnProblems(Experiment):
    """Solvers compared on your own problems."""

    name = "compare"
    compares_solvers = True
    needs_measurements = False

    problems: Mapping[str, BaseProblem]
    starts: Mapping[str, Point]  # of the problems that do not start from zero
    solvers: Mapping[str, Solver]
    budget: Budget
    trials: int

    def __getstate__(self) -> dict[str, Any]:
        # A worker gets each solver apart, with its own files.
        return {"problems": self.problems, "starts": self.starts}

    def cases(self, scale: Scale) -> Iterable[Case]:
        labels = list(self.solvers)
        return [Case(name, labels, {}, self.trials, self.budget) for name in self.problems]

    def solver(self, spec: str) -> Solver:
        return self.solvers[spec]

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        result = solve(self.problems[case.name], x0=self.starts.get(case.name))
        return solution.to_arrays(result.point)

    def protocol(self, scale: Scale) -> list[Setting]:
        limits = [f"{k} = {v:g}" for k, v in vars(self.budget).items() if v is not None]
        start = "the given x0" if self.starts else "zero"
        if 0 < len(self.starts) < len(self.problems):
            start += f" on {', '.join(self.starts)}, and otherwise from zero"
        return [Setting(f"Each run starts from {start}, with {', '.join(limits)}.", "ours")]

    def table(self, records: Records) -> Table:
        return comparison_table(records)


def _other_code(module: str, names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED]) + (" and more" if len(names) > _MOST_NAMED else "")
    return (
        f"The runs used the module {module} as its file defines it, but this process holds another "
        f"{shown}. Put the change in the file or in a solver's option, or reload the module."
    )


def _named_problems(problems: Any) -> dict[str, BaseProblem]:
    if not isinstance(problems, Mapping):
        listed = problems if isinstance(problems, Iterable) else [problems]
        problems = {f"problem {i}": problem for i, problem in enumerate(listed, 1)}
    named = {str(name): problem for name, problem in problems.items()}
    if not named or len(named) < len(problems):
        raise ValueError("problems must hold at least one problem, and their names must differ")
    for name, problem in named.items():
        if not isinstance(problem, BaseProblem):
            raise TypeError(f"{name!r} must be a Problem or a MinimumGauge, got {problem!r}")
    return named


def _starts(x0: Any, problems: Mapping[str, BaseProblem]) -> dict[str, Point]:
    given = x0 if isinstance(x0, Mapping) else dict.fromkeys(problems, x0)
    starts = {}
    for key, start in given.items():
        name = str(key)
        if name not in problems:
            raise ValueError(f"x0 names {name!r}, but the problems are: {', '.join(problems)}")
        if start is not None:
            starts[name] = problems[name].as_point(f"x0 for {name!r}", start)
    return starts


def _supporting_solvers(problems: Iterable[BaseProblem]) -> list[str]:
    def applies(name: str) -> bool:
        try:
            solver = registry.create(name)
        except Exception as error:
            log.warning("the solver %r is left out: %s", name, describe(error))
            return False
        try:
            return any(refusal(solver, problem) is None for problem in problems)
        except (Exception, SystemExit):
            return True  # its run then fails, and shows why

    names = [name for name in registry.names() if applies(name)]
    if not names:
        raise UnsupportedProblem("no solver supports any of these problems")
    return names


def _labelled_solvers(solvers: Any) -> dict[str, Solver]:
    if isinstance(solvers, str | Solver | type):
        solvers = [solvers]
    if isinstance(solvers, Mapping):
        entries = [(str(label), given) for label, given in solvers.items()]
    else:
        entries = [(_spec(given), given) for given in solvers]
    labelled: dict[str, Solver] = {}
    for heading, given in entries:
        for label, solver in _grid(heading, given).items():
            if label in labelled and labelled[label] != solver:
                raise ValueError(f"two solvers are called {label!r}: label them in a mapping")
            labelled[label] = solver
    if not labelled:
        raise ValueError("solvers must hold at least one solver")
    return labelled


def _grid(label: str, given: Method) -> dict[str, Solver]:
    """Return the one or more solvers that an entry stands for, by label."""
    if not isinstance(given, str) or (specs := registry.expand(given)) == [given]:
        return {label: registry.create(given)}
    prefix = "" if label == given else f"{label}: "
    return {prefix + spec: registry.create(spec) for spec in specs}


def _spec(given: Method) -> str:
    """Return the solver's name with the options that are not at their defaults."""
    if isinstance(given, str):
        return given
    solver = registry.create(given)
    options: Iterable[Field[Any]] = fields(solver) if is_dataclass(solver) else ()
    changed = []
    for option in options:
        value = getattr(solver, option.name)
        if repr(value) != repr(option.default):  # == would not do for arrays
            changed.append(f"{option.name}={value}")
    return f"{solver.name}[{', '.join(changed)}]" if changed else solver.name
