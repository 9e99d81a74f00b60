"""A figure as its files, and as what the page shows of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gaugebench.reports.pictures import Picture, picture
from gaugebench.reports.shortcuts import shortcuts

SIGNATURE = "gaugebench"  # in each PNG's header: only figures that bear it are ever removed
_DPI = 150  # of a PNG; the pixel images within a PDF get twice as many
_COMPRESSION = 3  # zlib's usual 6 takes a third longer, to save a tenth


class Rendered(NamedTuple):
    """All that a report needs of a figure."""

    png: bytes
    pdf: bytes
    picture: Picture


def render(name: str, figure: Figure) -> Rendered:
    """Lay a figure out once, and draw it once for each file. Call this within `house_style`."""
    png, pdf = BytesIO(), BytesIO()
    with shortcuts(figure), _laid_out(figure) as canvas:
        figure.savefig(
            png,
            format="png",
            dpi=_DPI,
            metadata={"Software": SIGNATURE},
            pil_kwargs={"compress_level": _COMPRESSION},
        )
        pixels = Image.fromarray(np.array(canvas.buffer_rgba()))
        figure.savefig(pdf, format="pdf", dpi=2 * _DPI, metadata={"CreationDate": None})
    return Rendered(png.getvalue(), pdf.getvalue(), picture(name, figure, png.getvalue(), pixels))


@contextmanager
def _laid_out(figure: Figure) -> Iterator[FigureCanvasAgg]:
    """Run the layout engine and take it away, since with one ``savefig`` draws everything twice."""
    canvas, dpi, engine = figure.canvas, figure.dpi, figure.get_layout_engine()
    try:
        agg = FigureCanvasAgg(figure)  # keeps the sizes of texts for the PNG, and then its pixels
        figure.set_dpi(_DPI)
        if engine and figure.axes:
            with suppress(ValueError):  # as Matplotlib does; a faulty label raises when it is drawn
                engine.execute(figure)
        figure.set_layout_engine(None)
        yield agg
    finally:
        figure.set_layout_engine(engine)
        figure.set_dpi(dpi)
        figure.set_canvas(canvas)
