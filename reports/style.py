"""One look for every figure, and one colour-blind-safe style for each solver."""

from typing import Any
from zlib import crc32

import numpy as np
from matplotlib.figure import Figure

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure and its two-dimensional array of axes; options go to ``subplots``."""
    figure = Figure(figsize=(3.4 * columns + 0.8, 2.7 * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def solver_style(solver: str) -> dict[str, Any]:
    """Return the keywords for ``Axes.plot`` that draw a solver's curve, its label included."""
    return {"color": PALETTE[crc32(solver.encode()) % len(PALETTE)], "label": solver}
