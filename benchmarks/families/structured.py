"""Vectors with structure, and mixtures. A peer that takes only l1 is given the matrix A M."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse, stats
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench.problems.atoms.maps import Wavelets

from ..measure import sized, timed
from .instance import (
    FORMS,
    LINEAR,
    Answer,
    AnyProblem,
    Instance,
    Peer,
    gaussian,
    noise_for,
    spikes,
    usual_sizes,
)
from .peers import TOLERANCES, adapter, bare_spgl1, conic


def total_variation(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 5,000 entries with 50 jumps."""
    n_rows, size, count = usual_sizes(scale)
    A, x = gaussian(rng, n_rows, size), np.cumsum(spikes(rng, size, count))

    def model(cp: Any) -> tuple[Any, Any]:
        x = cp.Variable(size)
        return A @ x, cp.tv(x)

    peers = dict.fromkeys(FORMS, conic(model))
    gauge = np.abs(np.diff(x)).sum()
    instance = _regression(rng, A, x - x.mean(), gb.TotalVariation, gauge, peers)
    return replace(instance, weight_share=0.005)


def denoising(rng: np.random.Generator, scale: int) -> Instance:
    """Total variation on a signal of 100,000 samples, with a jump for every 500."""
    size = scale * sized(100_000, 1_000)
    heights = rng.standard_normal(size // 500)
    x = heights[np.cumsum(spikes(rng, size, heights.size - 1) != 0)]

    def model(cp: Any) -> tuple[Any, Any]:
        x = cp.Variable(size)
        return x, cp.tv(x)

    peers, gauge = dict.fromkeys(FORMS, conic(model)), np.abs(np.diff(x)).sum()
    noise = noise_for(rng, x, 0.3)
    return Instance(gb.SquaredDistance, gb.TotalVariation, x, noise, gauge, peers, 0.001)


def owl(rng: np.random.Generator, scale: int) -> Instance:
    """500 x 5,000 with 50 nonzeros, and SLOPE's weights for a false discovery rate of 0.1."""
    n_rows, size, count = usual_sizes(scale)
    A, x = gaussian(rng, n_rows, size), spikes(rng, size, count)
    atoms = partial(gb.OWL, stats.norm.isf(0.1 * np.arange(1, size + 1) / (2 * size)))
    return _regression(rng, A, x, atoms, atoms().gauge(x), {LINEAR: Peer("sortedl1", _sortedl1)})


def dictionary(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 1,000 entries, made of 50 among 5,000 atoms."""
    n_rows, n_atoms, count = usual_sizes(scale)
    A, D = gaussian(rng, n_rows, 2 * n_rows), gaussian(rng, 2 * n_rows, n_atoms)
    y = spikes(rng, n_atoms, count)
    peers = _l1_peers(lambda: A @ D)
    return _regression(rng, A, D @ y, partial(gb.Dictionary, D), np.abs(y).sum(), peers)


def wavelets(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 4,096 entries, made of 50 db4 wavelets."""
    (n_rows, _, count), size = usual_sizes(scale), scale * sized(4_096, 64)
    A, y = gaussian(rng, n_rows, size), spikes(rng, size, count)
    basis = Wavelets("db4")
    atoms, peers = partial(_basis, "db4"), _l1_peers(lambda: basis.after(A, (size,)))
    return _regression(rng, A, basis.apply(y, (size,)), atoms, np.abs(y).sum(), peers)


def dct(rng: np.random.Generator, scale: int) -> Instance:
    """A random quarter of 32,768 samples, made of 512 cosines: too many to write A M out."""
    size = scale * sized(2**15, 2**8)
    kept = np.sort(rng.choice(size, size // 4, replace=False))
    A = sparse.eye_array(size, format="csr")[kept]
    y = spikes(rng, size, size // 64)
    x = fft.idct(y, norm="ortho")

    def adjoint(u: np.ndarray) -> np.ndarray:
        filled = np.zeros(size)
        filled[kept] = u.ravel()
        return fft.dct(filled, norm="ortho")

    def apply(y: np.ndarray) -> np.ndarray:
        return fft.idct(y.ravel(), norm="ortho")[kept]

    cosines = LinearOperator(A.shape, apply, adjoint, dtype=float)

    def runs(problem: AnyProblem) -> Iterator[Answer]:
        lasso = replace(problem, loss=gb.LeastSquares(cosines, problem.loss.b), atoms=gb.L1())
        return bare_spgl1(operator=cosines).runs(lasso)

    peers = {form: Peer("spgl1", runs) for form in FORMS if form != LINEAR}
    return _regression(rng, A, x, partial(_basis, "dct"), np.abs(y).sum(), peers)


def union(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 2,500 entries, made of 25 spikes and 25 cosines."""
    A, parts = _spikes_and_cosines(rng, scale)
    x = parts[0] + fft.idct(parts[1], norm="ortho")
    atoms = partial(gb.Union, gb.L1(), _basis("dct"))
    peers = _l1_peers(lambda: np.hstack([A, fft.dct(A, norm="ortho")]))
    return _regression(rng, A, x, atoms, np.abs(parts).sum(), peers)


def sum_(rng: np.random.Generator, scale: int) -> Instance:
    """The same mixture, with each part scaled by its planted gauge."""
    A, parts = _spikes_and_cosines(rng, scale)
    x, radii = parts[0] + fft.idct(parts[1], norm="ortho"), np.abs(parts).sum(axis=1)

    def atoms() -> gb.Atoms:
        return gb.Sum(gb.Transformed(gb.L1(), radii[0]), gb.Transformed(_basis("dct"), radii[1]))

    def model(cp: Any) -> tuple[Any, Any]:
        y = cp.Variable(parts.shape)
        levels = cp.norm1(y[0]) / radii[0], cp.norm1(y[1]) / radii[1]
        return A @ y[0] + fft.dct(A, norm="ortho") @ y[1], cp.maximum(*levels)

    return _regression(rng, A, x, atoms, 1.0, dict.fromkeys(FORMS, conic(model)))


def robust_pca(rng: np.random.Generator, scale: int) -> Instance:
    """A union for 40 frames of 625 pixels, of rank 3, with outliers in a twentieth of them."""
    n_pixels, n_frames, rank = sized((625 * scale, 40, 3), (40 * scale, 20, 1))
    low_rank = rng.standard_normal((n_pixels, rank)) @ gaussian(rng, rank, n_frames)
    outliers = 3 * spikes(rng, low_rank.size, low_rank.size // 20)
    gauge = gb.Nuclear().gauge(low_rank) + np.abs(outliers).sum() / n_pixels**0.5
    clean = low_rank.ravel() + outliers

    def loss(b: np.ndarray) -> Any:
        return gb.SquaredDistance(b.reshape(low_rank.shape))

    atoms = partial(gb.Union, gb.Nuclear(), gb.Transformed(gb.L1(), n_pixels**0.5))
    return Instance(loss, atoms, clean, noise_for(rng, clean), gauge, {}, tolerance=1e-4)


def _basis(name: str) -> gb.Atoms:
    return gb.Transformed(gb.L1(), name)


def _spikes_and_cosines(rng: np.random.Generator, scale: int) -> tuple[np.ndarray, np.ndarray]:
    n_rows, size, count = usual_sizes(scale)
    parts = np.array([spikes(rng, size // 2, count // 2) for _ in range(2)])
    return gaussian(rng, n_rows, size // 2), parts


def _regression(
    rng: np.random.Generator, A: Any, x: np.ndarray, atoms: Any, gauge: float, peers: Any
) -> Instance:
    clean = A @ x
    return Instance(partial(gb.LeastSquares, A), atoms, clean, noise_for(rng, clean), gauge, peers)


def _l1_peers(matrix: Callable[[], np.ndarray]) -> dict[str, Peer]:
    """Return skglm and spgl1, on the l1 problem in the coefficients."""

    def restate(problem: AnyProblem) -> AnyProblem:
        return replace(problem, loss=gb.LeastSquares(matrix(), problem.loss.b), atoms=gb.L1())

    return dict.fromkeys(FORMS, adapter("spgl1", restate)) | {LINEAR: adapter("skglm", restate)}


def _sortedl1(problem: AnyProblem) -> Iterator[Answer]:
    """Run its hybrid coordinate descent, on columns that are contiguous. Its loss is a mean."""
    from sortedl1 import Slope

    A, b = np.asfortranarray(problem.loss.A.matrix), problem.loss.b
    model = partial(Slope, problem.atoms.weights, problem.penalty.weight / b.size, False)
    model(tol=0.1).fit(A, b)
    for tolerance in TOLERANCES:
        fitted, seconds = timed(partial(model(tol=tolerance).fit, A, b))
        yield Answer(problem.loss.value(fitted.coef_), problem.atoms.gauge(fitted.coef_), seconds)


FAMILIES = {
    "total variation": total_variation,
    "denoising": denoising,
    "OWL": owl,
    "dictionary": dictionary,
    "wavelets": wavelets,
    "DCT": dct,
    "union": union,
    "sum": sum_,
    "robust PCA": robust_pca,
}
