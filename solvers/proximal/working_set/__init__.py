"""The default solver: screening, a growing working set, and a strong method on the small problem.

From the outside in: `solver` picks the blocks, `subset` stores their columns, `restricted`
replaces the problem on them by quadratic models, `multiplier` reduces any penalty to a linear
one, and `descent` and `newton` take turns to minimise a `quadratic` with a linear penalty.
"""

from gaugebench.solvers.proximal.working_set.solver import WorkingSet

__all__ = ["WorkingSet"]
