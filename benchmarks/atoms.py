"""The cost of oracles, gauges and proxes, and of the two studies built on them."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

import gaugebench as gb

from .measure import ratio, sized
from .private import chess, demixing, spikes, super_resolution


class Gauge:
    """One gauge of a dense point, which every certificate pays for."""

    params = ["latent-2", "latent-inf", "sinusoids"]
    param_names = ["atoms"]

    def setup(self, atoms: str) -> None:
        windows = [range(first, first + 10) for first in range(91)]
        self.atoms, size = {
            "latent-2": (gb.Groups(windows), 100),
            "latent-inf": (gb.Groups(windows, np.inf), 100),
            "sinusoids": (gb.Sinusoids(), sized(64, 16)),
        }[atoms]
        self.x = np.random.default_rng(0).standard_normal(size)
        self.atoms.gauge(self.x)

    def time_gauge(self, atoms: str) -> None:
        self.atoms.gauge(self.x)


class NuclearOracle:
    """The oracle on a sparse gradient, against SciPy's leading singular triplet."""

    def setup(self) -> None:
        side, rng = sized(5_000, 200), np.random.default_rng(0)
        self.z = sparse.random_array(
            (side, side), density=0.01, format="csr", rng=rng, data_sampler=rng.standard_normal
        )

    def track_time_over_svds(self) -> float:
        return ratio(
            partial(gb.Nuclear().expose, self.z), partial(svds, self.z, 1, tol=1e-5, rng=0)
        )


class Demixing:
    """Both stages on the chess picture."""

    def setup(self) -> None:
        self.picture = chess.chess_picture(sized(500, 64), 50, np.random.default_rng(0))
        self.problem, self.counts = (
            demixing.demixing_problem(self.picture),
            demixing.atom_counts(self.picture, 50),
        )
        gb.solve(self.problem, "cgm", line_search=True, max_iter=1)

    def time_twenty_first_stage_steps(self) -> None:
        gb.solve(self.problem, "cgm", line_search=True, max_iter=20)

    def time_refined_second_stage(self) -> None:
        origin = self.problem.loss.origin()
        gb.demix(self.problem, origin, max_atoms=self.counts, refinements=demixing.REFINEMENTS)


class SuperResolution:
    """Denoising six sinusoids off the grid, to a relative gap of 1e-6."""

    params = ["fc-cg", "pairwise-cg"]
    param_names = ["solver"]

    def setup(self, solver: str) -> None:
        signal = spikes.planted_spikes(sized(64, 16), sized(6, 2), 0.1, np.random.default_rng(0))
        self.solve = partial(
            gb.solve, super_resolution.denoising_problem(signal.samples, 0.1), solver, tol=1e-6
        )
        self.result = self.solve()

    def time_solve(self, solver: str) -> None:
        self.solve()

    def track_iterations(self, solver: str) -> int:
        return self.result.n_iter
