"""The conditional gradient methods: the cost of an iteration, and what screening saves."""

from functools import partial

import numpy as np
from scipy import sparse

import gaugebench as gb
from gaugebench.datasets import real
from gaugebench.datasets.download import is_cached

from .baselines.conditional_gradient import bare_loop
from .measure import ratio, seconds, sized
from .private import planted, sensing

LOG_SUM = gb.LogSum(0.5).stabilized(knee=0.5)


def _require(dataset: str) -> None:
    if not is_cached(dataset):
        raise NotImplementedError(f"{dataset} is not in the cache")


class Dorothea:
    """RP-CGM on 800 x 100,000 sparse data, driver included."""

    def setup(self) -> None:
        _require("dorothea")
        self.data, self.n_iter = real.dorothea(), sized(1000, 3)
        loss = gb.Logistic(self.data.train, self.data.train_labels)
        problem = gb.Problem(loss, gb.Power(1e-5, 2), sparsifier=LOG_SUM)
        self.solve = partial(gb.solve, problem, "rp-cgm", offset=1001, max_iter=self.n_iter)
        self.solve(max_iter=2)

    def track_iteration_over_product(self) -> float:
        """Against SciPy's A.T @ v, in the faster of its two layouts. The target is at most 1.5."""
        vector, train = np.ones(self.data.train.shape[0]), self.data.train
        products = [partial(matrix.T.dot, vector) for matrix in (train.tocsr(), train.tocsc())]
        fastest = min(products, key=lambda product: min(seconds(product) for _ in range(20)))

        def repeat() -> None:
            for _ in range(self.n_iter):
                fastest()

        return ratio(self.solve, repeat, rounds=3)

    def peakmem_run(self) -> None:
        """The data alone would take 640 MB if it were made dense."""
        self.solve()


class MnistScreening:
    """P-CGM on 4 against 9, at the weight 0.01."""

    unit = "ratio"
    timeout = 300

    def setup(self) -> None:
        _require("mnist")
        data, images = real.mnist_pair(4, 9), sized(None, 200)
        loss = gb.Logistic(sparse.csc_array(data.train[:images]), data.train_labels[:images])
        problem = gb.Problem(loss, gb.Power(0.01, 2))
        self.solve = partial(gb.solve, problem, "p-cgm", max_iter=sized(10_000, 20))
        self.solve(max_iter=2, screening=True)

    def track_speedup(self) -> float:
        """The time without screening over the time with it. The target is at least 3."""
        return ratio(self.solve, partial(self.solve, screening=True), rounds=1)


class Sensing:
    """The 100 x 100 sensing problem, where overheads would show."""

    unit = "ratio"
    params = ["p-cgm", "rp-cgm"]
    param_names = ["solver"]

    def setup(self, solver: str) -> None:
        rng, n_iter = np.random.default_rng(0), sized(20_000, 50)
        loss = sensing.noiseless_loss(rng, planted.sparse_vector(rng, 100, 10), 100, variance=1)
        sparsifier = LOG_SUM if solver == "rp-cgm" else None
        problem = gb.Problem(loss, gb.Power(0.01, 2), sparsifier=sparsifier)
        self.solve = partial(gb.solve, problem, solver, offset=1001, tol=0, max_iter=n_iter)
        matrix = np.stack([loss.operator.column(j) for j in range(100)], axis=1)
        self.bare = partial(bare_loop, matrix, loss.targets, 0.01, 1001, n_iter)
        if self.solve().n_iter != n_iter:
            raise RuntimeError("the run stopped early, so its time says nothing of an iteration")

    def track_time_over_bare_loop(self, solver: str) -> float:
        """Driver included, against unweighted P-CGM in NumPy. The target is at most 1."""
        return ratio(self.solve, self.bare)


class Pairwise:
    """Pairwise steps to a relative gap of 1e-8, on 200 x 300 least squares."""

    params = ["dictionary", "overlapping groups", "total variation"]
    param_names = ["atoms"]

    def setup(self, atoms: str) -> None:
        rng, size = np.random.default_rng(0), sized(300, 20)
        truth = np.repeat([0.0, 1, 0, 0, -1, 0, 0, 0, 0, 0], size // 10)
        sets = {
            "dictionary": gb.Dictionary(np.hstack([np.eye(size), np.tri(size) / np.sqrt(size)])),
            "overlapping groups": gb.Groups([range(j, j + 10) for j in range(0, size - 9, 5)]),
            "total variation": gb.TotalVariation(),
        }
        loss = sensing.noiseless_loss(rng, truth, 2 * size // 3, variance=1)
        self.solve = partial(gb.solve, gb.Problem(loss, gb.Linear(0.1), sets[atoms]), "pairwise-cg")
        self.solve(max_iter=2)

    def track_iterations(self, atoms: str) -> float:
        """Calls of the oracle; NaN if the run does not converge."""
        result = self.solve()
        return result.n_iter if result.status == "converged" else np.nan

    def time_solve(self, atoms: str) -> None:
        self.solve()
