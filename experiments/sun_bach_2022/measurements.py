"""The tangent problem that RP-CGM sees at a point, computed from the point alone."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.problem import Problem
from gaugebench.solvers.conditional_gradient.tangent import Tangent, tangent_gap

PAPER_2022 = "Sun and Bach (2022), Screening for a reweighted penalized conditional gradient method"


class Linearised(NamedTuple):
    """The tangent problem at a point: its gap, and each block's coefficient, score and slope."""

    gap: float
    magnitudes: Array
    scores: Array
    slopes: Array

    @property
    def reweighted_scores(self) -> Array:
        """The scores of the atoms over their slopes, of which the oracle takes the highest."""
        return self.scores / self.slopes


def linearise(problem: Problem, x: Array) -> Linearised:
    """Replace the sparsifier by its tangent at x. Without one, the gap is the duality gap."""
    atoms = problem.atoms
    assert isinstance(atoms, Blocks)
    z = -problem.loss.gradient(x)
    scores = atoms.scores(z)
    magnitudes = atoms.magnitudes(x)
    if problem.sparsifier is None:
        level = magnitudes.sum()
        slopes = np.ones(magnitudes.size)
    else:
        level = problem.sparsifier.value(magnitudes).sum()
        slopes = problem.sparsifier.slope(magnitudes)
    tangent = Tangent(level, (slopes * magnitudes).sum())
    gap, _ = tangent_gap(problem.penalty.compiled(), tangent, (scores / slopes).max(), inner(z, x))
    return Linearised(max(gap, 0.0), magnitudes, scores, slopes)
