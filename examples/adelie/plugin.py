"""adelie needs NumPy below 2, so it gets an environment of its own. In this folder, run

python -m venv env && env/bin/pip install adelie
"""

import gaugebench as gb


class Adelie(gb.Program):
    """adelie's coordinate descent."""

    name = "adelie"
    command = ("env/bin/python", "fit.py")
    losses = (gb.LeastSquares, gb.Logistic)
    stays = True  # importing adelie takes seconds
