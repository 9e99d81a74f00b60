"""A run's trace as a curve, in the style of both papers of Sun and Bach."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gaugebench.experiments.sun_bach_2020.measurements import ROUNDING
from gaugebench.numerics.checks import Array
from gaugebench.reports.style import plain
from gaugebench.runner.store.records import Record


def draw_curve(
    axes: Axes, trace: Mapping[str, Array], column: str, name: str, **style: Any
) -> None:
    """Draw a column of a run's trace, if it has one, against a logarithmic axis of iterations."""
    axes.set(xscale="log", xlabel="iterations")
    if column in trace:
        values = np.asarray(trace[column][1:], float)
        if axes.get_yscale() == "log":
            values = np.maximum(values, ROUNDING)
        axes.plot(trace["n_iter"][1:], values, label=plain(name), **style)
    axes.minorticks_off()


def curve_name(record: Record, name: str, own_solvers: Iterable[str]) -> str:
    """Name a curve by its setting, and by its solver too if that is not the experiment's own."""
    return name if record.solver in own_solvers else f"{name}, {record.solver}"
