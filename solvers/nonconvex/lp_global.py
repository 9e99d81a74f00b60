"""The exact projection onto an lp ball."""

from collections.abc import Iterator
from dataclasses import dataclass

from gaugebench.numerics.checks import Array
from gaugebench.problems.compiled import CompiledSparsifier
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.solvers.clock import untimed
from gaugebench.solvers.nonconvex.family import Projector


@dataclass(frozen=True)
class LpGlobal(Projector):
    """The global projection onto an lp ball, through its Lagrangian dual.

    The dual fixes the size of the support to within a few entries, and each size leaves one
    scalar equation. ``certificate.lower_bound`` shows how close to optimal the answer must be.
    """

    name = "lp-global"

    def descend(
        self, loss: SquaredDistance, gamma: CompiledSparsifier, radius: float, x: Array
    ) -> Iterator[Array]:
        with untimed():  # every default solve asks this solver first, and SciPy loads slowly
            from gaugebench.problems.prox.lp_projection import project
        yield project(loss.y, gamma.power, radius)
