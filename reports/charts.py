"""The curves of a Matplotlib figure as plain data, from which the page draws them again."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

Chart = dict[str, Any]


def chart(figure: Figure) -> Chart | None:
    """Return the points of each panel's lines, or None if the figure has no line."""
    panels = [
        {"curves": [np.asarray(line.get_xydata()).tolist() for line in axes.lines]}
        for axes in figure.axes
        if axes.lines
    ]
    return {"panels": panels} if panels else None
