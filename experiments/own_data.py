"""A published protocol on the user's data, for ``reproduce NAME --data FILE``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.experiments.base import Experiment, Setting
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Case, Scale, Solve
from gaugebench.runner.store.records import Records
from gaugebench.solvers.base import Solver

SEPARATOR = " on "  # between the experiment's name and the file's
HELD_OUT = Setting(
    "A quarter of each class, drawn once, is the test set, and the class that sorts last is +1. "
    "Weights and steps are those for the published data, and no feature is rescaled.",
    "ours",
)


class TakesData(Experiment):
    """An experiment whose data set the user may replace.

    Attributes
    ----------
    data_kind : "classes" or "image"
        What ``own_data`` holds: a `Split` of samples in two classes, or grey levels in [0, 1].
    own_name : str, optional
        The name of the user's file, if there is one.
    own_data : optional
        Its contents. A report on stored runs has the name alone.
    """

    data_kind = "classes"
    own_name: str | None = None
    own_data: Any = None


class OnOwnData(Experiment):
    """A published protocol on your data."""

    def __init__(self, published: TakesData, file_name: str, data: Any = None) -> None:
        """The runs are stored under a name of their own, beside those on the published data."""
        published.own_name, published.own_data = file_name, data
        self._published = published
        vars(self).update(
            name=f"{published.name}{SEPARATOR}{file_name}",
            source=published.source,
            compares_solvers=published.compares_solvers,
            needs_measurements=published.needs_measurements,
        )

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        origin: Any = "command line"
        text = f"The data is {self._published.own_name}. No claim is about it, so none is judged."
        return [Setting(text, origin), *self._published.protocol(scale)]

    def cases(self, scale: Scale) -> Iterable[Case]:
        return self._published.cases(scale)

    def solver(self, spec: str) -> Solver:
        return self._published.solver(spec)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        return self._published.run(case, rng, solve)

    def table(self, records: Records) -> Table:
        return self._published.table(records)

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return self._published.figures(records)
