"""A figure as its files, and as what the page shows of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gaugebench.reports.pictures import Picture, picture
from gaugebench.reports.shortcuts import shortcuts

SIGNATURE = "gaugebench"  # in each PNG's header: only figures that bear it are ever removed
_DPI = 150  # of a PNG; the pixel images within a PDF get twice as many


class Rendered(NamedTuple):
    """All that a report needs of a figure."""

    png: bytes
    pdf: bytes
    picture: Picture


def render(name: str, figure: Figure) -> Rendered:
    """Lay a figure out once, and draw it once for each file. Call this within `house_style`."""
    png, pdf = BytesIO(), BytesIO()
    with shortcuts(figure), _laid_out(figure):
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": SIGNATURE})
        figure.savefig(pdf, format="pdf", dpi=2 * _DPI, metadata={"CreationDate": None})
    return Rendered(png.getvalue(), pdf.getvalue(), picture(name, figure, png.getvalue()))


@contextmanager
def _laid_out(figure: Figure) -> Iterator[None]:
    """Run the layout engine and take it away, since with one ``savefig`` draws everything twice."""
    canvas, dpi, engine = figure.canvas, figure.dpi, figure.get_layout_engine()
    try:
        FigureCanvasAgg(figure)  # keeps its renderer, and so the sizes of texts, for the PNG
        figure.set_dpi(_DPI)
        if engine and figure.axes:
            with suppress(ValueError):  # as Matplotlib does; a faulty label raises when it is drawn
                engine.execute(figure)
        figure.set_layout_engine(None)
        yield
    finally:
        figure.set_layout_engine(engine)
        figure.set_dpi(dpi)
        figure.set_canvas(canvas)
