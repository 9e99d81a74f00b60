"""The experiment."""

from collections.abc import Iterator

import numpy as np

import gaugebench as gb


class L1BallFit(gb.Experiment):
    """Recovery of a sparse vector by least squares over an l1 ball."""

    name = "l1-ball-fit"
    compares_solvers = True

    def cases(self, scale: str) -> Iterator[gb.Case]:
        size, trials = (40, 1) if scale == "smoke" else (400, 5)
        solvers, budget = ["open-loop-fw", "fista"], gb.Budget(tol=1e-6, max_iter=1000)
        yield gb.Case(f"n={size}", solvers, {"n": size}, trials, budget)

    def run(self, case, rng, solve) -> dict[str, float]:
        matrix = rng.standard_normal((case["n"] // 2, case["n"]))
        truth = np.zeros(case["n"])
        truth[:3] = 1
        result = solve(gb.Problem(gb.LeastSquares(matrix, matrix @ truth), gb.Ball(3)))
        return {"error": float(np.linalg.norm(result.x - truth))}

    def table(self, records) -> gb.Table:
        means = records.frame.groupby(["case", "solver"], as_index=False)["error"].mean()
        return gb.Table(means, "Mean distance from the true vector.", {"error": ".1e"})
