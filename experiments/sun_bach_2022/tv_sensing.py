"""Figure 5 of Sun and Bach (2022): total variation finds a signal's jumps."""

from collections.abc import Sequence

import numpy as np

from gaugebench.experiments.base import Setting
from gaugebench.experiments.sun_bach_2022.measurements import PAPER_2022
from gaugebench.experiments.sun_bach_2022.scaling import SIZE
from gaugebench.experiments.sun_bach_2022.structured_sensing import StructuredSensing
from gaugebench.experiments.sun_bach_2022.structured_sensing_claims import (
    RATE,
    alignment_claim,
    planted_claim,
)
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.total_variation import TotalVariation
from gaugebench.reports.claims import Claim
from gaugebench.runner.plan import Scale


class TvSensing(StructuredSensing):
    """Sensing a piecewise constant signal with total variation."""

    name = "tv-sensing"
    source = f"{PAPER_2022}, Figure 5"
    feature = "jump"
    block = "jump after position"
    planted = (24, 49, 74)
    slack = 2
    n_rows = 1000
    theta = 0.75
    weight = 0.25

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
        published = "the dual's peaks exactly match the iterate's flip points"
        return [
            RATE,
            alignment_claim(published, "Section 5.2, Figure 5"),
            planted_claim(self.feature, len(self.planted), self.slack),
        ]
