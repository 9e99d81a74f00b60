"""Proximal methods: the cost of an iteration, iteration counts, and the latent group proxes."""

from math import inf
from statistics import median

import numpy as np

import gaugebench as gb
from gaugebench.problems.prox.latent_groups import cyclic_projections, dykstra

from .measure import ratio, seconds, sized
from .private import planted, polyhedral


def _lasso(nonzeros: int) -> tuple[gb.Problem, planted.Planted]:
    shape = sized((400, 1000, nonzeros), (40, 100, nonzeros // 10))
    return planted.lasso(np.random.default_rng(0), *shape)


class LassoIteration:
    """Whole runs to a certified 1e-6 at 400 x 1,000, set-up included, divided by their length."""

    params = [10, 50]
    param_names = ["nonzeros"]

    def setup(self, nonzeros: int) -> None:
        self.problem, self.data = _lasso(nonzeros)
        self.rounds = range(sized(15, 1))
        self.counts = {name: self._solve(name).n_iter for name in ("fista", "gpm")}

    def _solve(self, solver: str) -> gb.Result:
        loss = gb.LeastSquares(self.data.A, self.data.b, 1 / self.data.b.size)  # nothing cached
        return gb.solve(gb.Problem(loss, self.problem.penalty), solver, tol=1e-6)

    def _products(self) -> float:
        """Return the seconds that Ax and A'r take together, over as many rounds as FISTA's."""

        def repeat() -> None:
            for _ in range(self.counts["fista"]):
                self.data.A.T @ (self.data.A @ self.data.truth)

        return seconds(repeat) / self.counts["fista"]

    def _iteration(self, solver: str) -> float:
        return self._solve(solver).time / self.counts[solver]

    def track_gpm_over_fista(self, nonzeros: int) -> float:
        return median(self._iteration("gpm") / self._iteration("fista") for _ in self.rounds)

    def track_fista_over_its_products(self, nonzeros: int) -> float:
        return median(self._iteration("fista") / self._products() for _ in self.rounds)


class LassoIterationCount:
    """Iterations to a certified 1e-6 with 50 nonzeros."""

    params = ["fista", "gpm", "acc-gpm"]
    param_names = ["solver"]
    unit = "iterations"

    def track_iterations(self, solver: str) -> int:
        return gb.solve(_lasso(50)[0], solver, tol=1e-6).n_iter


class LatentGroupProx:
    """One prox at p = 512, from nothing: the inf-norm prox pays for building its program."""

    def setup(self) -> None:
        self.problem, self.centre = planted.group_denoising(
            np.random.default_rng(0), sized(512, 64)
        )
        groups = self.problem.atoms
        assert isinstance(groups, gb.Groups)
        self.arguments = self.centre, groups.indices, groups.starts, self.problem.penalty.weight
        self._cyclic(0.1)
        self.time_inf_prox()
        self.time_dykstra()

    def _cyclic(self, tol: float) -> None:
        cyclic_projections(*self.arguments, inf, tol=tol, max_sweeps=10**7)

    def time_inf_prox(self) -> None:
        polyhedral.PolyhedralProx(self.problem, inf)(self.centre, 0 * self.centre, 1.0)

    def time_dykstra(self) -> None:
        dykstra(*self.arguments, inf, tol=1e-5)

    def track_cyclic_over_inf_prox(self) -> float:
        return ratio(lambda: self._cyclic(1e-5), self.time_inf_prox, rounds=12)
