"""Figure 5 of Sun and Bach (2022): total variation finds a signal's jumps."""

from collections.abc import Sequence

import numpy as np

from gaugebench.experiments.base import Setting
from gaugebench.experiments.sun_bach_2020.measurements import (
    PAPER_2022,
    SIZE,
    is_as_stated,
    rate_claim,
)
from gaugebench.experiments.sun_bach_2022.structured_sensing import StructuredSensing
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.total_variation import TotalVariation
from gaugebench.reports.claims import Claim
from gaugebench.runner.plan import Scale


class TvSensing(StructuredSensing):
    """Sensing a piecewise constant signal with total variation."""

    name = "tv-sensing"
    source = f"{PAPER_2022}, Figure 5"
    feature, block = "jump", "jump after position"
    planted, slack = (24, 49, 74), 2
    n_rows, theta, weight = 1000, 0.75, 0.25

    def signal(self) -> Array:
        return (-1.0) ** np.searchsorted(self.planted, np.arange(SIZE))

    def atoms(self) -> TotalVariation:
        return TotalVariation()

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        return [
            Setting("The signal flips three times; the constant part is minimised at every step."),
            Setting(f"It is 1 or -1, and flips after the positions {self.planted}.", "ours"),
            *super().protocol(scale),
        ]

    def claims(self) -> Sequence[Claim]:
        return [rate_claim("tangent_gap", "every trial", is_as_stated), *super().claims()]
