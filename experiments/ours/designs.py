"""The data on which we race other packages."""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.datasets import real
from gaugebench.datasets.synthetic import planted
from gaugebench.numerics.checks import Array

TASKS = (
    *product(["Lasso"], ["Dorothea", "MNIST", "Gaussian"]),
    *product(["logistic"], ["Dorothea", "MNIST"]),
)
DESCRIPTION = (
    "The Lasso on Dorothea (800 x 100,000, sparse), on MNIST 4 against 9 (11,791 x 784) "
    "and on a Gaussian design (1,000 x 10,000, with 100 standard normal nonzeros and unit "
    "noise); l1 logistic regression on the first two. No intercept."
)


def load(data: str, reduced: bool, rng: np.random.Generator) -> tuple[Any, Array]:
    """Return A, stored by column, and b. If ``reduced``, they have 150 rows."""
    A, b = _as_it_comes(data, reduced, rng)
    return A if sparse.issparse(A) else np.asfortranarray(A), b


def _as_it_comes(data: str, reduced: bool, rng: np.random.Generator) -> tuple[Any, Array]:
    if data == "Gaussian":
        n_rows, size, nonzeros = (150, 300, 5) if reduced else (1000, 10_000, 100)
        A = rng.standard_normal((n_rows, size))
        return A, A @ planted.sparse_vector(rng, size, nonzeros) + rng.standard_normal(n_rows)
    split = real.dorothea() if data == "Dorothea" else real.mnist_pair(4, 9)
    if not reduced:
        return split.train, split.train_labels
    return split.train[:150, :: 300 if data == "Dorothea" else 15], split.train_labels[:150]
