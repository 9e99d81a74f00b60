"""The curves of a Matplotlib figure as plain data, from which the page draws them again.

The figure is the only source, so a chart cannot disagree with the PNG and PDF files. A figure that
holds anything that a chart would leave out or misplace gets no chart.
"""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import LogFormatter, NullFormatter, ScalarFormatter
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from gaugebench.numerics.checks import Array
from gaugebench.reports.style import as_written

Chart = dict[str, Any]
Indices = NDArray[np.intp]

_STRIPS = 300  # across a panel, about one for each pixel; a long curve keeps four points in each
_MOST_POINTS = 5000  # on a curve that cannot be thinned, such as a cloud of markers
_SPACED_MARKERS = 7  # on a curve whose markers Matplotlib spaces by distance
_TO_LEGEND = Affine2D().scale(8, -8)  # from a unit marker to pixels, which count downwards
_NUMERIC_TICKS = ScalarFormatter, LogFormatter, NullFormatter

# From Matplotlib's names to Plotly's.
_DASHES = {"-": "solid", "--": "6px,3px", "-.": "9px,3px,2px,3px", ":": "2px,3px"}
_STEPS = {"default": "linear", "steps-post": "hv", "steps-pre": "vh", "steps": "vh"}
_SYMBOLS = {
    "o": "circle",
    ".": "circle",
    "s": "square",
    "^": "triangle-up",
    "v": "triangle-down",
    "<": "triangle-left",
    ">": "triangle-right",
    "D": "diamond",
    "d": "diamond-tall",
    "P": "cross",
    "X": "x",
    "+": "cross-thin",
    "x": "x-thin",
    "*": "star",
    "p": "pentagon",
    "h": "hexagon",
}
_NO_MARKER = "None", "none", "", " "


def chart(figure: Figure) -> Chart | None:
    """Return the panels and legends of a figure that has been drawn, if it consists of curves."""
    shown = [axes for axes in figure.axes if axes.get_visible() and _shows_something(axes)]
    if not shown or _has_more_than_panels(figure) or not all(map(_is_only_curves, shown)):
        return None
    lines = [line for axes in shown for line in _lines(axes)]
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in shown))]
    places = {axes.get_position().bounds for axes in shown}  # twin axes have the same
    if not lines or len(places) < len(shown) or not all(_names(key, lines) for key in legends):
        return None
    panels = [_panel(axes, shown) for axes in shown]
    if any(len(curve["x"]) > _MOST_POINTS for panel in panels for curve in panel["curves"]):
        return None
    columns = max(sum(_is_level(axes, other, "y0") for other in shown) for axes in shown)
    return {
        "title": as_written(figure.get_suptitle()),
        "columns": columns,
        "legend": _legend(lines) if figure.legends or not legends else [],
        "panels": panels,
        "thinned": any(curve["thinned"] for panel in panels for curve in panel["curves"]),
    }


def _shows_something(axes: Axes) -> bool:
    return bool(axes.axison or axes.has_data() or axes.texts or axes.tables)


def _has_more_than_panels(figure: Figure) -> bool:
    notes = [text for text in figure.texts if text.get_text() != figure.get_suptitle()]
    return any([notes, figure.images, figure.lines, figure.patches, figure.artists, figure.subfigs])


def _is_only_curves(axes: Axes) -> bool:
    others = axes.images, axes.collections, axes.patches, axes.texts, axes.tables, axes.artists
    return (
        axes.name == "rectilinear"
        and not any(others)
        and _is_numeric(axes.xaxis)
        and _is_numeric(axes.yaxis)
        and all(line.get_drawstyle() in _STEPS for line in axes.lines)
        and all(str(line.get_marker()) in (*_SYMBOLS, *_NO_MARKER) for line in axes.lines)
        and len(axes.child_axes) == (_right_axis(axes) is not None)
    )


def _is_numeric(axis: Axis) -> bool:
    """Whether its ticks are plain numbers, and not dates or names."""
    formatter = axis.get_major_formatter()
    is_plain = isinstance(formatter, _NUMERIC_TICKS) or getattr(formatter, "fmt", "") == "{x:g}"
    return is_plain and axis.get_scale() in ("linear", "log")


def _names(legend: Legend, lines: list[Line2D]) -> bool:
    """Whether a legend says no more than the curves' own labels."""
    labels = {line.get_label() for line in lines}
    is_untitled = not legend.get_title().get_text()
    return is_untitled and all(text.get_text() in labels for text in legend.get_texts())


def _lines(axes: Axes) -> list[Line2D]:
    return [line for line in axes.lines if line.get_visible()]


def _panel(axes: Axes, shown: list[Axes]) -> dict[str, Any]:
    titles = (axes.get_title(side) for side in ("left", "center", "right"))
    # A narrow screen stacks the panels, so each needs the label that its row or column has once.
    row = [other.yaxis for other in shown if _is_level(other, axes, "y0")]
    column = [other.xaxis for other in reversed(shown) if _is_level(other, axes, "x0")]
    return {
        "title": as_written(" ".join(filter(None, titles))),
        "x": _axis(axes.xaxis, column),
        "y": _axis(axes.yaxis, row),
        "right": _right_axis(axes),
        "curves": [_curve(line, axes) for line in _lines(axes)],
        "legend": _legend(_lines(axes)) if axes.get_legend() else [],
    }


def _is_level(one: Axes, other: Axes, edge: str) -> bool:
    """Whether two panels have the same edge, to a hundredth of the figure."""
    apart = getattr(one.get_position(), edge) - getattr(other.get_position(), edge)
    return bool(abs(apart) < 0.01)


def _axis(axis: Axis, in_line: Sequence[Axis]) -> dict[str, Any]:
    outermost, *inner = (other.get_label_text() for other in in_line)
    return {
        "label": as_written(axis.get_label_text() if any(inner) else outermost),
        "scale": axis.get_scale(),
        "limits": [float(limit) for limit in axis.get_view_interval()],
    }


def _right_axis(axes: Axes) -> dict[str, Any] | None:
    """Return a second vertical scale, if there is one that only changes the unit."""
    for child in axes.child_axes:
        if child.has_data() or str(child.yaxis.get_label_position()) != "right":
            continue
        middle = (axes.transAxes - child.transData).transform((0.5, 0.5))[1]
        low, high = child.get_ylim()
        if np.isclose((middle - low) / (high - low), 0.5):
            return _axis(child.yaxis, [child.yaxis]) | {"scale": "linear"}
    return None


def _curve(line: Line2D, axes: Axes) -> dict[str, Any]:
    points = np.asarray(line.get_xydata(), dtype=float)
    if line.get_transform() is not axes.transData:  # a rule across the panel, as from axhline
        points = (line.get_transform() - axes.transData).transform(points)
    marked = _marked(line, len(points))
    kept = np.arange(len(points))
    if len(points) > 4 * _STRIPS and line.get_linestyle() in _DASHES:
        places = (axes.transData - axes.transAxes).transform(points)
        kept = np.union1d(outline(places[:, 0], places[:, 1]), marked)
    x, y = ([value if isfinite(value) else None for value in c] for c in points[kept].T.tolist())
    marks = np.searchsorted(kept, marked).tolist()
    return {**_look(line), "x": x, "y": y, "marks": marks, "thinned": len(kept) < len(points)}


def outline(x: Array, y: Array) -> Indices:
    """Return the points that draw the same line as all of them; x is 0 to 1 across the panel.

    They are the first, last, lowest and highest of each passage through a narrow vertical strip,
    so every spike and every break in the line stays.

    References
    ----------
    Jugel, Jerzak, Hackenbroich and Markl, M4: a visualization-oriented time series data
    aggregation, 2014.
    """
    is_drawn = np.isfinite(x) & np.isfinite(y)
    strips = np.where(is_drawn, np.floor(np.clip(x, -1, 2) * _STRIPS), np.inf)
    starts = np.flatnonzero(strips[1:] != strips[:-1]) + 1
    kept = []
    for passage in np.split(np.arange(len(x)), starts):
        heights = y[passage]
        kept += [passage[0], passage[heights.argmin()], passage[heights.argmax()], passage[-1]]
    return np.unique(kept)


def _marked(line: Line2D, length: int) -> Indices:
    """Return the positions of the points that have a marker."""
    every: Any = line.get_markevery()
    positions = np.arange(length)
    if line.get_marker() in _NO_MARKER:
        return positions[:0]
    if every is None:
        return positions
    if isinstance(every, slice | list | np.ndarray):
        return positions[every]
    start, step = every if isinstance(every, tuple) else (0, every)
    if isinstance(step, float):
        return positions[:: max(1, length // _SPACED_MARKERS)]
    return positions[start::step]


def _look(line: Line2D) -> dict[str, Any]:
    label = str(line.get_label())
    symbol = _SYMBOLS.get(str(line.get_marker()), "circle")
    is_hollow = to_rgba(line.get_markerfacecolor())[3] == 0
    return {
        "name": "" if label.startswith("_") else as_written(label),
        "colour": to_hex(to_rgba(line.get_color(), line.get_alpha())),
        "dash": _DASHES.get(str(line.get_linestyle()), ""),
        "shape": _STEPS[line.get_drawstyle()],
        "symbol": f"{symbol}-open" if is_hollow else symbol,
        "size": line.get_markersize() * (0.5 if line.get_marker() == "." else 1),
    }


def _legend(lines: list[Line2D]) -> list[dict[str, Any]]:
    """Return an entry for each name, with its marker as the path of an SVG drawing."""
    entries = {}
    for line in lines:
        look = _look(line)
        marker = MarkerStyle(line.get_marker())
        shape = marker.get_path().transformed(marker.get_transform() + _TO_LEGEND)
        strokes = shape.to_polygons(closed_only=False)
        path = "".join("M" + " ".join(f"{c:.1f}" for c in np.ravel(stroke)) for stroke in strokes)
        entries[look["name"]] = {**look, "marker": path}
    return [entry for name, entry in entries.items() if name]
