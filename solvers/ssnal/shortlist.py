"""Steps on a growing list of coefficients, where there are far more of them than measurements."""

from dataclasses import replace

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.lifting import Part
from gaugebench.problems.atoms.owl import OWL
from gaugebench.solvers.ssnal.design import Design
from gaugebench.solvers.ssnal.prox import Prox
from gaugebench.solvers.ssnal.subproblem import State, Subproblem

_WIDE = 4  # coefficients for each measurement
_LEAST_GROWTH = 0.5  # of the list, for each measurement


class Shortlist:
    """The coefficients that steps may move: all of them, unless B is wide and stored.

    Before each step, the prox of all the coefficients shows whether any is missing. The list only
    grows, so in the end the steps are those of the whole problem.

    Attributes
    ----------
    has_grown : bool
        Whether it did before the last step.
    """

    def __init__(self, design: Design, n_rows: int) -> None:
        lifting = design.lifting
        is_by_entry = all(isinstance(part.atoms, L1 | OWL) for part in lifting.parts)
        is_worthwhile = design.is_stored and is_by_entry and lifting.size >= _WIDE * n_rows
        self._is_listed = np.full(lifting.size, not is_worthwhile)
        self._least_growth = int(_LEAST_GROWTH * n_rows / len(lifting.parts)) + 1
        self._whole = self._design = design
        self.has_grown = False

    def solve(self, subproblem: Subproblem) -> State:
        """Solve a subproblem on the listed coefficients. Return a state with all of them."""
        centre, listed = subproblem.centre, self._is_listed
        self.has_grown = not listed.all() and self._grow(subproblem)
        if listed.all():
            return subproblem.solve()
        smaller = replace(
            subproblem, design=self._design, centre=replace(centre, y=centre.y[listed])
        )
        end = smaller.solve()
        subproblem.caution, subproblem.n_newton_steps = smaller.caution, smaller.n_newton_steps
        y = np.zeros(listed.size)
        y[listed] = end.y
        return State(end.u, end.correlations, y, end.r, end.multipliers)

    def _grow(self, subproblem: Subproblem) -> bool:
        """Add each part's best scores, unless the list holds all that the step starts to move."""
        whole, centre, listed = self._whole, subproblem.centre, self._is_listed
        if listed.any():
            z = whole.adjoint(centre.u)
            v, penalty = centre.y + subproblem.step * z, subproblem.form.penalty
            moved = Prox(whole.lifting, penalty, v, subproblem.step, centre.multipliers).point
            if not moved[~listed].any():
                return False
        else:
            listed[centre.y != 0] = True
            z = whole.adjoint(subproblem.form.targets - whole.apply(centre.y))
        parts = []
        for part, entries in zip(whole.lifting.parts, whole.lifting.slices, strict=True):
            unlisted = np.flatnonzero(~listed[entries])
            count = max(self._least_growth, np.count_nonzero(centre.y[entries]))
            best = np.argsort(-_scores(part, z[entries])[unlisted])[:count]
            listed[entries][unlisted[best]] = True
            parts.append(_restricted(part, listed[entries]))
        self._design = whole.restricted(replace(whole.lifting, parts=parts), listed)
        return True


def _scores(part: Part, z: Array) -> Array:
    """Rank the entries. One that costs nothing comes first."""
    if not isinstance(part.atoms, L1):
        return np.abs(z)
    weights = part.atoms.flat_weights(z.size)
    return np.where(weights > 0, part.atoms.scores(z), np.inf)


def _restricted(part: Part, is_listed: Array) -> Part:
    """Return the part's gauge on some entries. On k of them, OWL has its first k weights."""
    count = int(is_listed.sum())
    if isinstance(part.atoms, OWL):
        return Part(OWL(part.atoms.weights[:count]), (count,), cost=part.cost)
    assert isinstance(part.atoms, L1)
    weights = part.atoms.flat_weights(is_listed.size)[is_listed]
    return Part(L1(weights, nonnegative=part.atoms.nonnegative), (count,), cost=part.cost)
