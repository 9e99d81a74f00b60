"""The default solver: screening, a growing working set, and a strong method on the small problem.

From the outside in: `solver` has `outer` move blocks from the `candidates` to a `subset`;
`restricted` replaces the problem on them by quadratic models; `multiplier` reduces any penalty to a
linear one; and in `model`, `descent` and `newton` take turns on the `quadratic` that results.
For a `MinimumGauge` the loop is in `least_gauge`, with a `weight_search` and its `proposals`.
"""

from gaugebench.solvers.working_set.solver import WorkingSet

__all__ = ["WorkingSet"]
