"""Every family in every form, for asv."""

import numpy as np

from ..measure import sized
from . import cell, matrices, sparse, structured
from .instance import BALL, FORMS, Family, Instance

FAMILIES: dict[str, Family] = {
    **sparse.FAMILIES,
    **structured.FAMILIES,
    **matrices.FAMILIES,
}


def draw(family: str, scale: int = 1) -> Instance:
    """Return the family's seeded instance."""
    return FAMILIES[family](np.random.default_rng(0), scale)


class Defaults:
    """Targets: certified with no option set, ahead of the peer, and growth of about 10 at most."""

    params = sized([list(FAMILIES), list(FORMS)], [["l1", "completion"], [BALL]])
    param_names = ["family", "form"]
    timeout = 1_200

    def setup(self, family: str, form: str) -> None:
        self.instance = draw(family)
        if form not in self.instance.forms:
            raise NotImplementedError(f"{family} has no form {form}")
        self.result = cell.solve(self.instance, form)

    def time_solve(self, family: str, form: str) -> None:
        cell.solve(self.instance, form)

    def track_speedup(self, family: str, form: str) -> float:
        """The peer's time over ours: a lower bound, if the peer never came within the tolerance."""
        if form not in self.instance.peers:
            return np.nan
        theirs = cell.peer_time(self.instance, form, self.result).seconds
        return theirs / cell.wall_time(self.instance, form)[1]

    def track_time_growth(self, family: str, form: str) -> float:
        return cell.growth(self.instance, draw(family, 10), form).time

    def track_memory_growth(self, family: str, form: str) -> float:
        return cell.growth(self.instance, draw(family, 10), form).memory

    track_speedup.unit = track_time_growth.unit = track_memory_growth.unit = "ratio"
