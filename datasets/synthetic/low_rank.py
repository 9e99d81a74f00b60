"""Seeded instances of matrix completion and phase retrieval."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.low_rank import LowRank
from gaugebench.problems.losses.observed_entries import Sampling


class Completion(NamedTuple):
    """Noisy entries of a matrix, and the matrix itself as factors."""

    observed: sparse.csr_array
    truth: LowRank


class Intensities(NamedTuple):
    """The squared magnitudes ``values`` of ``sensing @ signal``, plus noise of length ``noise``."""

    sensing: Array
    signal: Array
    values: Array
    noise: float


def completion(
    rng: np.random.Generator,
    size: int,
    rank: int,
    density: float = 0.1,
    noise: float = 0.1,
    unit_factors: bool = False,
) -> Completion:
    """Observe each entry of U V^T + noise * N with probability ``density``.

    U and V have ``size`` rows and ``rank`` columns; they and N are standard Gaussian. With
    ``unit_factors``, each column of U and V is scaled to length one. No dense matrix is formed.
    """
    factors = rng.standard_normal((2, size, rank))
    if unit_factors:
        factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    left, right = factors
    counts = rng.binomial(size, density, size)  # of the observed entries in each row
    index_type = np.int32 if counts.sum() < 2**31 else np.int64
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(index_type)
    columns = np.empty(starts[-1], index_type)
    for row, count in enumerate(counts):
        columns[starts[row] : starts[row + 1]] = np.sort(rng.choice(size, count, replace=False))
    errors = rng.normal(0, noise, columns.size)
    observed = sparse.csr_array((errors, columns, starts), shape=(size, size))
    truth = LowRank(left, np.ones(rank), right)
    observed.data += Sampling(observed).apply(truth)
    return Completion(observed, truth)


def intensities(rng: np.random.Generator, size: int, count: int, noise: float = 0.0) -> Intensities:
    """Measure a complex Gaussian signal with ``count`` complex Gaussian vectors.

    ``noise`` is the length of the Gaussian error, as a share of the true intensities' length.
    """
    vectors = rng.standard_normal((count + 1, 2 * size)).view(complex) / np.sqrt(2)
    signal, sensing = vectors[0], vectors[1:]
    exact = np.abs(sensing @ signal) ** 2
    error = rng.standard_normal(count)
    length = noise * float(np.linalg.norm(exact))
    return Intensities(sensing, signal, exact + length * error / np.linalg.norm(error), length)
