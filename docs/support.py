"""Write docs/support.md by asking each solver about a small problem of each kind."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.problems.base import BaseProblem
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal

PAGE = Path(__file__).with_suffix(".md")
HEADER = """\
# Solvers against problems

Each row is a kind of problem, with the built-in solvers that accept it. The one in bold is what
`gb.solve(problem)` picks. A solver that refuses a problem says why. Unless a row says otherwise,
the loss is `LeastSquares` on a dense matrix and the atoms are `L1`.

`python docs/support.py` generates this page, and a test keeps it current.

| problem | solvers |
|---|---|
"""


class Sphere(gb.Atoms):
    """The unit sphere, given by its oracle alone."""

    def expose(self, z: np.ndarray) -> np.ndarray:
        return z / np.linalg.norm(z) if z.any() else np.eye(z.size)[0]


def samples() -> dict[str, BaseProblem]:
    """Return one problem of each kind."""
    rng = np.random.default_rng(0)
    A, b, y = rng.standard_normal((12, 8)), 2 * rng.standard_normal(12), rng.standard_normal(8)
    squares, ball, linear = gb.LeastSquares(A, b), gb.Ball(1), gb.Linear(2)
    matrix = rng.standard_normal((4, 4))
    entries = gb.ObservedEntries(sparse.coo_array(matrix * (rng.random((4, 4)) < 0.7)))
    smooth = gb.Smooth(squares.value, squares.gradient, 8, convex=True)
    pairs, windows = [[0, 1], [2, 3], [4, 5], [6, 7]], [range(k, k + 4) for k in (0, 2, 4)]
    in_a_ball = {
        "Overlapping `Groups`": gb.Groups(windows),
        "Overlapping `Groups`, norm inf": gb.Groups(windows, norm=np.inf),
        "`Dictionary`": gb.Dictionary(rng.standard_normal((8, 12))),
        "`TotalVariation`": gb.TotalVariation(),
        "`OWL`": gb.OWL(np.linspace(2, 1, 8)),
        "`Transformed`, DCT": gb.Transformed(gb.L1(), "dct"),
        "`Sum`": gb.Sum(gb.L1(), gb.Groups(pairs)),
        "`Union`": gb.Union(gb.L1(), gb.Transformed(gb.L1(), "dct")),
        "Atoms given by an oracle": Sphere(),
    }
    return {
        "`Linear` (the Lasso)": gb.Problem(squares, linear),
        "`Linear`, weighted `L1`": gb.Problem(squares, linear, gb.L1(np.linspace(0, 2, 8))),
        "`Linear`, disjoint `Groups`": gb.Problem(squares, linear, gb.Groups(pairs)),
        "`Linear`, a `LinearOperator`": gb.Problem(gb.LeastSquares(aslinearoperator(A), b), linear),
        "`Linear`, `Logistic`": gb.Problem(gb.Logistic(A, b > 0), gb.Linear(0.05)),
        "`Linear`, `intercept`": gb.Problem(gb.LeastSquares(A, b, intercept=True), linear),
        "`Linear`, sparse, with `intercept`, `weights` and `ridge`": gb.Problem(
            gb.LeastSquares(sparse.csr_array(A), b, intercept=True, weights=b**2, ridge=1), linear
        ),
        "`Linear`, nonnegative `L1`": gb.Problem(squares, linear, gb.L1(nonnegative=True)),
        "`Linear`, a matrix of targets, rows as `Groups`": gb.Problem(
            gb.LeastSquares(A[:, :4], np.c_[b, b[::-1]]), linear, gb.Groups(pairs)
        ),
        "`Linear`, `Logistic` with `intercept`": gb.Problem(
            gb.Logistic(A, b > 0, intercept=True), gb.Linear(0.05)
        ),
        "`Linear`, `Huber`": gb.Problem(gb.Huber(A, b), linear),
        "`Linear`, `Poisson`": gb.Problem(gb.Poisson(A, np.round(np.abs(b))), gb.Linear(0.1)),
        "`Linear`, `Cauchy`": gb.Problem(gb.Cauchy(A, b), gb.Linear(0.5)),
        "`Linear` with `MCP`": gb.Problem(squares, linear, sparsifier=gb.MCP()),
        "`Linear` with `Lp(0.5)`": gb.Problem(squares, gb.Linear(0.5), sparsifier=gb.Lp(0.5)),
        "`Power`": gb.Problem(squares, gb.Power(4, 2)),
        "`Power` with a stabilized `LogSum`": gb.Problem(
            squares, gb.Power(4, 2), sparsifier=gb.LogSum(1).stabilized(knee=1)
        ),
        "`LogBarrier`": gb.Problem(squares, gb.LogBarrier(1, 5)),
        "`Ball`": gb.Problem(squares, ball),
        "`Ball`, a convex `Smooth` loss": gb.Problem(smooth, ball),
        "`Ball`, complex data": gb.Problem(gb.LeastSquares(A + 1j * A[::-1], b), ball),
        "`Ball` with `Lp(0.5)`": gb.Problem(squares, ball, sparsifier=gb.Lp(0.5)),
        "`Ball` with `Lp(0.5)`, `SquaredDistance`": gb.Problem(
            gb.SquaredDistance(y), ball, sparsifier=gb.Lp(0.5)
        ),
        "`Ball` with `Exp`": gb.Problem(squares, gb.Ball(0.8), sparsifier=gb.Exp()),
        "`Ball` with `L0`": gb.Problem(squares, gb.Ball(3), sparsifier=gb.L0()),
        **{f"{name} in a `Ball`": gb.Problem(squares, ball, a) for name, a in in_a_ball.items()},
        "`Sinusoids` in a `Ball`, `SquaredDistance`": gb.Problem(
            gb.SquaredDistance(y + 1j * y[::-1]), ball, gb.Sinusoids()
        ),
        "`Nuclear` in a `Ball`, `ObservedEntries`": gb.Problem(entries, ball, gb.Nuclear()),
        "`Nuclear`, `Linear`, `ObservedEntries`": gb.Problem(entries, gb.Linear(1), gb.Nuclear()),
        "`Trace` in a `Ball`, `SquaredDistance`": gb.Problem(
            gb.SquaredDistance(matrix @ matrix.T), ball, gb.Trace()
        ),
        "`MinimumGauge`": gb.MinimumGauge(squares, 0.8 * squares.value(np.zeros(8))),
        "`MinimumGauge` with Ax = b": gb.MinimumGauge(gb.LeastSquares(A[:5], b[:5]), 0),
        "`MinimumGauge`, `Nuclear`, `ObservedEntries`": gb.MinimumGauge(entries, 1, gb.Nuclear()),
    }


def accepting(problem: BaseProblem) -> list[str]:
    """Return the built-in solvers that accept a problem."""
    solvers = (registry.create(name) for name in registry.names())
    built_in = (solver for solver in solvers if solver.__module__.startswith("gaugebench."))
    return [solver.name for solver in built_in if refusal(solver, problem) is None]


def page() -> str:
    """Return the page's text."""
    rows = []
    for kind, problem in samples().items():
        best = registry.best_for(problem).name
        others = [name for name in accepting(problem) if name != best]
        rows.append(f"| {kind} | {', '.join([f'**{best}**', *others])} |\n")
    return HEADER + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
