"""Several figures, which a notebook shows as pictures with their captions."""

from base64 import b64encode
from html import escape

from matplotlib.figure import Figure

from gaugebench.reports.style import screen_png


class Gallery(dict[str, Figure]):
    """Figures by name."""

    def _repr_html_(self) -> str:
        return "\n".join(_captioned(name, figure) for name, figure in self.items())


def _captioned(name: str, figure: Figure) -> str:
    source = f"data:image/png;base64,{b64encode(screen_png(figure)).decode()}"
    caption = f"<code>{escape(name)}</code> {escape(str(figure.get_label()))}"
    return (
        f'<figure><img src="{source}" alt="{escape(name)}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
