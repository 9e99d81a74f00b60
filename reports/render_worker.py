"""The process that renders figures for a `RenderPool`, from its input to its output."""

import gc
import os
import pickle
import warnings

import matplotlib as mpl
from matplotlib.font_manager import fontManager

from gaugebench.reports.rendering import Rendered, render


def _answer(request: bytes) -> Rendered | None:
    """Return None if anything is amiss. The command then renders the figure, and says what."""
    try:
        name, figure, settings, n_fonts = pickle.loads(request)
        if n_fonts != len(fontManager.ttflist):  # a plugin has added one
            return None
        with mpl.rc_context(settings):
            return render(name, figure)
    except Exception:
        return None


def main() -> None:
    """Say that the imports are done, and then answer until the pipe closes."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for category in UserWarning, RuntimeWarning:
        warnings.simplefilter("error", category)
    gc.disable()  # once after each figure is enough, and then only among what is new
    gc.freeze()
    answer = None
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        gc.collect()
        answer = _answer(pickle.load(requests))


if __name__ == "__main__":
    main()
