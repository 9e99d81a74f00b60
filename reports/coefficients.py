"""The plot of a regularisation path."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.reports.style import PALETTE, panels, plain, shared_legend
from gaugebench.reports.text import printable

_MOST_CURVES = 2000  # more only darken the band around zero
_LONGEST_NAME = 30  # characters in the legend


def coefficient_plot(
    weights: Array, coefficients: sparse.csc_array, names: Sequence[str] | None = None
) -> Figure:
    """Draw each row of ``coefficients`` that is ever nonzero, and name the largest few."""
    is_complex = np.iscomplexobj(coefficients)
    peaks = abs(coefficients).max(axis=1).toarray().ravel()
    used = np.flatnonzero(peaks)
    drawn = used[np.argsort(-peaks[used], kind="stable")][:_MOST_CURVES]
    curves = coefficients[drawn].toarray()
    if is_complex:
        curves = np.abs(curves)

    figure, grid = panels()
    figure.set_figwidth(6.0)
    axes = grid[0, 0]
    others = [np.column_stack([weights, curve]) for curve in curves[len(PALETTE) :]]
    axes.add_collection(LineCollection(others, colors="0.7", linewidths=0.5, zorder=1))
    for j, curve, colour in zip(drawn, curves, PALETTE, strict=False):
        label = f"x[{j}]" if names is None else _shortened(str(list(names)[j]))
        axes.plot(weights, curve, color=colour, marker="o" * (weights.size == 1), label=label)
    axes.plot(weights, np.zeros(weights.size), color="0.3", linewidth=0.5)

    if weights.min() > 0:
        axes.set_xscale("log")
    axes.invert_xaxis()  # the path runs from left to right
    axes.set_xlabel("weight")
    axes.set_ylabel("modulus of coefficient" if is_complex else "coefficient")
    if drawn.size < used.size:
        axes.set_title(f"the {drawn.size:,} largest of {used.size:,}", fontsize="medium")
    shared_legend(figure)
    return figure


def _shortened(name: str) -> str:
    name = printable(" ".join(name.split()))
    return plain(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")
