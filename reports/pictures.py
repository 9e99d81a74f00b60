"""What the page shows of a figure: a small copy of its image, and its curves."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO

from matplotlib.figure import Figure
from PIL import Image

from gaugebench.reports.charts import Chart, chart
from gaugebench.reports.text import file_name

_LARGEST_WEBP = 16_383  # pixels on a side


@dataclass(frozen=True)
class Picture:
    """All that the page shows of a figure, as values that JSON can hold.

    ``stem`` names its files, and ``uri`` is the image to be embedded.
    """

    stem: str
    caption: str
    uri: str
    inches: float
    chart: Chart | None


def picture(name: str, figure: Figure, png: bytes, pixels: Image.Image | None = None) -> Picture:
    """Return what the page shows of a figure that has just been saved as ``png``.

    Its ``pixels``, if they are at hand, save decoding that.
    """
    curves = chart(figure)
    caption = str(figure.get_label() or name)
    uri = _embedded(png, pixels or Image.open(BytesIO(png)), is_line_drawing=curves is not None)
    return Picture(file_name(name), caption, uri, figure.get_figwidth(), curves)


def _embedded(png: bytes, pixels: Image.Image, is_line_drawing: bool) -> str:
    """Return the image in a fraction of the room. Only a line drawing loses any shades."""
    image = pixels.convert("RGB")
    if max(image.size) > _LARGEST_WEBP:
        return f"data:image/png;base64,{b64encode(png).decode()}"
    if is_line_drawing:
        image = image.quantize(256, Image.Quantize.FASTOCTREE)
        # The paper's white has been averaged with the shades next to it.
        image.putpalette([255 if level > 250 else level for level in image.getpalette() or ()])
    webp = BytesIO()
    image.save(webp, "webp", lossless=True, method=1, quality=0)  # quality is effort here
    return f"data:image/webp;base64,{b64encode(webp.getvalue()).decode()}"
