"""Memory for what Matplotlib works out again and again while it saves a figure.

No shortcut changes a pixel. They reach into Matplotlib's private names, so each lasts for one
figure alone, and is left out where a version lacks its name.
"""

import gc
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache, partial
from io import BytesIO
from typing import Any

from fontTools.ttLib import TTFont
from matplotlib.axis import Axis
from matplotlib.backends import _backend_pdf_ps as pdf_fonts
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

# A font is embedded with at least these characters, so that most figures can share one subset.
_COMMON = "".join(map(chr, range(32, 127))) + "\N{MINUS SIGN}\N{MULTIPLICATION SIGN}ﬀﬁﬂ"
_MOST_FORMULAS = 2000
_OBJECTS_A_COLLECTION = 200_000  # about a large figure's worth; Python's default is 2,000 or less

_formulas: dict[Hashable, Any] = {}


@contextmanager
def shortcuts(figure: Figure) -> Iterator[None]:
    """Make a finished figure quicker to lay out and to save. Use it within `house_style`."""
    with ExitStack() as stack:
        stack.enter_context(_wrapped(MathTextParser, "parse", _remember_formulas))
        if hasattr(pdf_fonts, "SubsetResults"):
            stack.enter_context(_wrapped(pdf_fonts, "get_glyphs_subset", _share_subsets))
        stack.enter_context(_wrapped(Axis, "_update_ticks", partial(_remember_ticks, figure)))
        stack.enter_context(
            _wrapped(Axis, "_get_ticklabel_bboxes", partial(_remember_boxes, figure))
        )
        stack.enter_context(_wrapped(Text, "_get_layout", partial(_remember_layouts, figure)))
        yield


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Look for garbage less often. Records and figures are millions of objects that all stay."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _wrapped(owner: Any, name: str, wrap: Callable[[Any], Any]) -> Iterator[None]:
    original = getattr(owner, name, None)
    if original is None:
        yield
        return
    setattr(owner, name, wrap(original))
    try:
        yield
    finally:
        setattr(owner, name, original)


def _remember_formulas(parse: Callable[..., Any]) -> Callable[..., Any]:
    """Parse a label such as 10^-3 once. Matplotlib does so for each file that it writes."""

    def remembering(parser: Any, text: str, dpi: int = 72, prop: Any = None, **options: Any) -> Any:
        kind = getattr(parser, "_output_type", parser)
        key = kind, text, dpi, prop and prop.copy(), *options.items()
        if key not in _formulas:
            if len(_formulas) > _MOST_FORMULAS:
                _formulas.clear()
            _formulas[key] = parse(parser, text, dpi, prop, **options)
        return _formulas[key]

    return remembering


def _share_subsets(cut: Callable[..., Any]) -> Callable[..., Any]:
    """Cut a font down once for many PDF files: it takes longer than drawing a small figure."""

    def sharing(font_file: Any, glyphs: Any) -> AbstractContextManager[Any]:
        common = map(get_font(font_file).get_char_index, map(ord, _COMMON))
        content, places = _subset(cut, font_file, frozenset([*glyphs, *common]))
        font = TTFont(BytesIO(content), recalcTimestamp=False)
        return pdf_fonts.SubsetResults(font, places)._as_cm()

    return sharing


@lru_cache(maxsize=32)
def _subset(cut: Callable[..., Any], font_file: Any, glyphs: frozenset[int]) -> tuple[bytes, Any]:
    with cut(font_file, glyphs) as subset:
        return pdf_fonts.font_as_file(subset.font).getvalue(), subset.glyph_index_map


def _remember_ticks(figure: Figure, update: Callable[[Axis], Any]) -> Callable[[Axis], Any]:
    """Place an axis's ticks only when it has changed. Matplotlib does so for each measurement."""
    latest: dict[Axis, tuple[Hashable, Any]] = {}

    def remembering(axis: Axis) -> Any:
        if axis.figure is not figure or axis.axes.name != "rectilinear":
            return update(axis)
        state = *axis.get_view_interval(), axis.get_tick_space()
        if axis not in latest or latest[axis][0] != state:
            latest[axis] = state, update(axis)
        return latest[axis][1]

    return remembering


def _remember_boxes(figure: Figure, measure: Callable[..., Any]) -> Callable[..., Any]:
    """Measure an axis's tick labels only when its panel has moved."""
    boxes: dict[Any, Any] = {}

    def remembering(axis: Axis, ticks: Any, renderer: Any = None) -> Any:
        if axis.figure is not figure or axis.axes.name != "rectilinear":
            return measure(axis, ticks, renderer)
        place = axis.axes.bbox.bounds, axis.axes.viewLim.bounds
        key = axis, *ticks, *place, type(renderer), figure.dpi
        if key not in boxes:
            boxes[key] = measure(axis, ticks, renderer)
        return boxes[key]

    return remembering


def _remember_layouts(figure: Figure, lay_out: Callable[..., Any]) -> Callable[..., Any]:
    """Measure each text once for each file. Its shape does not depend on where it stands."""
    layouts: dict[Any, Any] = {}

    def remembering(text: Text, renderer: Any) -> Any:
        if text.figure is not figure or text.get_wrap() or text.get_transform_rotates_text():
            return lay_out(text, renderer)
        pose = text.get_rotation(), text.get_horizontalalignment(), text.get_verticalalignment()
        key = text, text.get_text(), text.get_fontsize(), pose, type(renderer), figure.dpi
        if key not in layouts:
            layouts[key] = lay_out(text, renderer)
        return layouts[key]

    return remembering
