"""One look for every figure, and one colour-blind-safe style for each solver."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO
from itertools import chain, product
from math import ceil
from typing import Any, NamedTuple
from zlib import crc32

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette without its yellow, then three of Paul Tol's muted colours.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = PALETTE
_INDIGO, _WINE, _OLIVE = "#332288", "#882255", "#999933"
_COLOURS = (*PALETTE, _INDIGO, _WINE, _OLIVE)
_MARKERS = "os^vDPX*<>ph"
_LINES = ("-", "--", "-.", ":")
_MOST_MARKERS = 25  # a curve with more points than this marks only some of them
_SCREEN_DPI = 110


class _Style(NamedTuple):
    color: str
    marker: str
    linestyle: str


_BUILT_IN = {
    "hybrid-fw-gp": _Style(_BLUE, "o", "-"),
    "irbp": _Style(_RED, "s", "--"),
    "lcpp": _Style(_GREEN, "^", "-."),
    "fw-zeng": _Style(_PINK, "v", ":"),
    "lp-global": _Style(_BLACK, "*", "-"),
    "cgm": _Style(_WINE, "s", "-"),
    "p-cgm": _Style(_BLUE, "^", "--"),
    "rp-cgm": _Style(_ORANGE, "o", "-."),
    "pairwise-cg": _Style(_OLIVE, "h", ":"),
    "dual-cg": _Style(_SKY, "D", "--"),
    "fc-cg": _Style(_GREEN, "P", "-"),
    "al-fc-cg": _Style(_PINK, "X", "-."),
    "ista": _Style(_SKY, "<", ":"),
    "fista": _Style(_ORANGE, "D", "--"),
    "gpm": _Style(_BLUE, "P", "-"),
    "acc-gpm": _Style(_RED, "X", "-."),
    "mirror-descent": _Style(_GREEN, ">", ":"),
    "working-set": _Style(_BLACK, "o", "-"),
    "lifted": _Style(_INDIGO, "o", "--"),
    "sieve": _Style(_WINE, "D", ":"),
    "conjugate-ista": _Style(_GREEN, "h", "--"),
    "ssnal": _Style(_OLIVE, "X", "-."),
    "low-rank": _Style(_WINE, "*", "-."),
    "cutting-plane": _Style(_RED, "v", ":"),
    "proximal-bundle": _Style(_INDIGO, ">", "--"),
    "level-set": _Style(_OLIVE, "p", "-"),
    "gauge-dual": _Style(_BLACK, "<", "-."),
    "sklearn": _Style(_BLUE, "s", "--"),
    "skglm": _Style(_RED, "^", "-."),
    "celer": _Style(_GREEN, "v", "--"),
    "spgl1": _Style(_PINK, "p", ":"),
    "cvxpy": _Style(_INDIGO, "*", ":"),
    "glmnet": _Style(_ORANGE, "s", "-."),
}
_assigned: ContextVar[Mapping[str, _Style]] = ContextVar("styles", default=_BUILT_IN)
_used: ContextVar[dict[str, Any] | None] = ContextVar("styles used", default=None)


def solver_style(solver: str) -> dict[str, Any]:
    """Return the keywords for ``Axes.plot`` that draw a solver's curve, its label included.

    They are ``color``, ``marker``, ``linestyle`` and ``label``. A built-in solver's style never
    changes. Any other label's follows from its text and, within `house_style`, from its rivals.
    """
    assigned = _assigned.get()
    style = assigned.get(solver) or _free_style(solver, assigned.values(), rivals=())
    keywords = {**style._asdict(), "label": plain(solver)}
    if (used := _used.get()) is not None:
        used[solver] = dict(keywords)
    return keywords


@contextmanager
def styles_used() -> Iterator[dict[str, Any]]:
    """Collect what `solver_style` returns, by label."""
    used: dict[str, Any] = {}
    token = _used.set(used)
    try:
        yield used
    finally:
        _used.reset(token)


def _free_style(label: str, taken: Collection[_Style], rivals: Sequence[_Style]) -> _Style:
    """Pick an unused pair of colour and marker that has least in common with the rivals' styles."""
    taken_pairs = {(style.color, style.marker) for style in taken}

    def likeness(style: _Style) -> tuple[int, ...]:
        """Rank a style: each entry counts only among styles that tie in the earlier ones."""
        return (
            (style.color, style.marker) in taken_pairs,
            sum(rival.color == style.color for rival in rivals),
            sum(rival.marker == style.marker for rival in rivals),
            sum(rival.linestyle == style.linestyle for rival in rivals),
            # A hash that is the same in every process. A CRC alone is linear in its input, so
            # it is scrambled by a multiplication modulo a prime.
            crc32(f"{style}{label}".encode()) * 40_503 % 65_521,
        )

    return min(map(_Style._make, product(_COLOURS, _MARKERS, _LINES)), key=likeness)


@contextmanager
def rival_styles(comparisons: Iterable[Iterable[str]]) -> Iterator[None]:
    """Give each label a style unlike its rivals': those in its comparisons."""
    groups = [list(dict.fromkeys(labels)) for labels in comparisons]
    styles = dict(_assigned.get())
    for label in chain.from_iterable(groups):
        if label not in styles:
            rivals = set(chain.from_iterable(group for group in groups if label in group))
            theirs = [styles[rival] for rival in rivals if rival in styles]
            styles[label] = _free_style(label, styles.values(), theirs)
    token = _assigned.set(styles)
    try:
        yield
    finally:
        _assigned.reset(token)


@contextmanager
def house_style(comparisons: Iterable[Iterable[str]] = ()) -> Iterator[None]:
    """Set the fonts, and the `rival_styles`."""
    import seaborn  # slow to load, and workers import this module without drawing

    # Font type 42 is TrueType; many journals refuse Matplotlib's default, type 3.
    settings = {**seaborn.plotting_context("paper"), "pdf.fonttype": 42, "legend.edgecolor": "0.85"}
    with rival_styles(comparisons), mpl.style.context(["default", settings]):
        yield


def plain(text: str) -> str:
    """Protect a name from Matplotlib, which reads $ as mathematics and hides a label like _x."""
    escaped = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + escaped if text.startswith("_") else escaped


def as_written(label: str) -> str:
    """Undo `plain`, and put the label on one line."""
    return label.removeprefix("\N{ZERO WIDTH SPACE}").replace(r"\$", "$").replace("\n", " ")


class _Panel(Axes):
    """Axes that space out the markers of long curves, so that they do not hide the line."""

    def add_line(self, line: Line2D) -> Line2D:
        crowded = np.size(line.get_xdata()) > _MOST_MARKERS and line.get_linestyle() != "None"
        if crowded and line.get_markevery() is None:
            # In shares of the panel's diagonal. Six curves in turn start at different places.
            start = 0.025 * (len(self.lines) % 6)
            line.set_markevery((start, 0.15))
        return super().add_line(line)


class _Picture(Figure):
    """A figure that Jupyter shows. It shows a plain one only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return screen_png(self)


def screen_png(figure: Figure) -> bytes:
    """Return a figure as a picture for a notebook."""
    picture = BytesIO()
    with house_style():  # ticks take their font as they are drawn
        figure.savefig(picture, format="png", dpi=_SCREEN_DPI)
    return picture.getvalue()


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure and its two-dimensional array of axes; options go to ``subplots``."""
    inches = (3.4 * columns + 0.8, 2.7 * rows + 0.5)  # the panels, and a margin for their labels
    figure = _Picture(figsize=inches, layout="constrained")
    kind = {"axes_class": _Panel}
    look: Any = {
        "axes.prop_cycle": cycler(color=_COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with mpl.rc_context(look):
        return figure, figure.subplots(rows, columns, squeeze=False, subplot_kw=kind, **options)


def shared_legend(figure: Figure) -> None:
    """Put one legend below the panels, with each label once, in as few rows as fit."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    # In inches, an entry takes 0.6 for its line and 0.075 for each letter, and a row takes 0.2.
    widths = np.array([0.6 + 0.075 * len(label) for label in entries])
    for columns in range(len(entries), 0, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= figure.get_figwidth():
            break
    rows = ceil(len(entries) / columns)
    columns = ceil(len(entries) / rows)  # fills the rows evenly
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
