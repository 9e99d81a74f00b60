"""Figure 4 of Sun and Bach (2022): overlapping windows find a signal's pulses."""

from collections.abc import Sequence

import numpy as np

from gaugebench.experiments.base import Setting
from gaugebench.experiments.sun_bach_2022.measurements import PAPER_2022
from gaugebench.experiments.sun_bach_2022.scaling import SIZE
from gaugebench.experiments.sun_bach_2022.structured_sensing import StructuredSensing
from gaugebench.experiments.sun_bach_2022.structured_sensing_claims import (
    alignment_claim,
    planted_claim,
)
from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.groups import Groups
from gaugebench.reports.claims import Claim
from gaugebench.runner.plan import Scale

WIDTH = 10


class GroupSensing(StructuredSensing):
    """Sensing pulses with a latent group norm."""

    name = "group-sensing"
    source = f"{PAPER_2022}, Figure 4"
    feature = "pulse"
    block = "window"
    planted = (15, 45, 75)
    slack = WIDTH // 2
    n_rows = SIZE
    theta = 0.5
    weight = 0.01

    def signal(self) -> Array:
        truth = np.zeros(SIZE)
        for start in self.planted:
            truth[start : start + WIDTH] = 1
        return truth

    def atoms(self) -> Groups:
        return Groups([range(start, start + WIDTH) for start in range(SIZE - WIDTH + 1)])

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        return [
            Setting(f"The groups are the sliding windows of {WIDTH}; three pulses.", "authors"),
            Setting(f"The pulses have height 1 and fill the windows at {self.planted}.", "ours"),
            Setting("Measurements use the split of x into windows of least total norm.", "ours"),
            *super().protocol(scale),
        ]

    def claims(self) -> Sequence[Claim]:
        published = "the primal's nonzero blocks correspond to the dual's maximal ones"
        return [
            alignment_claim(published, "Section 5.2, Figure 4"),
            planted_claim(self.feature, len(self.planted), self.slack),
        ]
