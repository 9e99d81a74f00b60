"""Matrices of low rank. No package specialises in them, so the peer is SPGL1 with their gauge."""

import io
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from math import inf, sqrt
from time import perf_counter
from typing import Any

import numpy as np
from scipy import fft, signal, sparse
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb
from gaugebench.numerics.matrix_view import MatrixView

from ..measure import sized
from .instance import BALL, EXACT, NOISY, Answer, AnyProblem, Instance, Peer, noise_for
from .peers import TIME_CAP

_RANK = sized(10, 2)
_TOLERANCE = 1e-4
_N_MASKS = 8


def completion(rng: np.random.Generator, scale: int) -> Instance:
    """100 entries from each row of a 1,000 x 1,000 matrix of rank 10. Both sides grow."""
    U, V = rng.standard_normal((2, scale * sized(1_000, 30), _RANK))
    gauge = np.linalg.norm(np.linalg.qr(U, "r") @ np.linalg.qr(V, "r").T, "nuc")
    return _some_entries(rng, U, V, gb.Nuclear, gauge)


def kernel_completion(rng: np.random.Generator, scale: int) -> Instance:
    """The same for a semidefinite matrix, under `Trace`."""
    U = rng.standard_normal((scale * sized(1_000, 30), _RANK))
    return _some_entries(rng, U, U, gb.Trace, np.sum(U**2))


def matrix_regression(rng: np.random.Generator, scale: int) -> Instance:
    """1,000 samples of 500 correlated features and 100 targets, at rank 10. The targets grow."""
    n_rows, n_features, n_targets = sized((1_000, 500, 100), (30, 10, 6))
    A = signal.lfilter([1], [1, -0.5], rng.standard_normal((n_rows, n_features)))
    X = rng.standard_normal((n_features, _RANK)) @ rng.standard_normal((_RANK, scale * n_targets))

    def loss(b: np.ndarray) -> Any:
        return gb.LeastSquares(A, b.reshape(n_rows, -1))

    return _instance(rng, loss, gb.Nuclear, (A @ X).ravel(), np.linalg.norm(X, "nuc"))


def phase_retrieval(rng: np.random.Generator, scale: int) -> Instance:
    """The diffraction patterns of a complex signal of 512 samples, behind 8 octanary masks."""
    size = scale * sized(512, 8)
    shape = _N_MASKS, size
    phases = rng.choice([1, -1, 1j, -1j], shape)
    masks = phases * rng.choice([sqrt(0.5), sqrt(3)], shape, p=[0.8, 0.2])

    def diffract(x: np.ndarray) -> np.ndarray:
        return fft.fft(masks * x.ravel(), norm="ortho").ravel()

    def focus(u: np.ndarray) -> np.ndarray:
        return np.vecdot(masks, fft.ifft(u.reshape(shape), norm="ortho"), axis=0)

    def loss(b: np.ndarray) -> Any:
        F = LinearOperator((masks.size, size), diffract, focus, dtype=complex)
        return gb.LeastSquares(gb.PhaseLift(F), b)

    x = rng.standard_normal(2 * size).view(complex)
    return _instance(rng, loss, gb.Trace, np.abs(diffract(x)) ** 2, np.linalg.norm(x) ** 2)


def _some_entries(
    rng: np.random.Generator, U: np.ndarray, V: np.ndarray, atoms: Any, gauge: float
) -> Instance:
    side, per_row = len(U), sized(100, 15)
    columns = np.sort([rng.choice(side, per_row, replace=False) for _ in range(side)])
    clean = np.einsum("ik,ijk->ij", U, V[columns]).ravel()
    starts = per_row * np.arange(side + 1)

    def loss(b: np.ndarray) -> Any:
        return gb.ObservedEntries(sparse.csr_array((b, columns.ravel(), starts), (side, side)))

    return _instance(rng, loss, atoms, clean, gauge)


def _instance(
    rng: np.random.Generator, loss: Callable[..., Any], atoms: Any, clean: np.ndarray, gauge: float
) -> Instance:
    peers = dict.fromkeys((BALL, NOISY, EXACT), Peer("spgl1", _spgl1_runs))
    return Instance(loss, atoms, clean, noise_for(rng, clean), gauge, peers, tolerance=_TOLERANCE)


def _spgl1_runs(problem: AnyProblem) -> Iterator[Answer]:
    for tolerance in 10.0 ** -np.arange(2, 10):
        start = perf_counter()
        X = None
        with suppress(TimeoutError), redirect_stdout(io.StringIO()):
            X = _spgl1(problem, tolerance, give_up_at=start + TIME_CAP)
        seconds = perf_counter() - start
        if X is None:
            yield Answer(inf, inf, seconds)
        else:
            yield Answer(problem.loss.value(X), problem.atoms.gauge(X), seconds)


def _spgl1(problem: AnyProblem, tolerance: float, give_up_at: float) -> np.ndarray:
    """Run it on real vectors, with our projection, gauge and support function for those of l1."""
    from spgl1 import spgl1

    loss, atoms = problem.loss, problem.atoms
    A = MatrixView(loss.operator)
    b = np.ravel(loss.b)

    def matrix(x: np.ndarray) -> np.ndarray:
        if perf_counter() > give_up_at:
            raise TimeoutError
        return np.ascontiguousarray(x).view(loss.dtype).reshape(loss.shape)

    def vector(X: np.ndarray) -> np.ndarray:
        return np.ravel(X).astype(loss.dtype, copy=False).view(float)

    operator = LinearOperator(
        (b.size, vector(np.zeros(loss.shape)).size),
        lambda x: A.matvec(matrix(x).ravel()).real,
        lambda y: vector(A.rmatvec(y)),
        dtype=float,
    )
    operator.imag = np.float64(0)  # SPGL1 asks for it
    is_ball = isinstance(problem, gb.Problem)
    x, *_ = spgl1(
        operator,
        b,
        tau=problem.penalty.radius if is_ball else 0,
        sigma=0 if is_ball else sqrt(2 * problem.level),
        project=lambda x, _, radius: vector(atoms.project(matrix(x), radius)),
        primal_norm=lambda x, _: atoms.gauge(matrix(x)),
        dual_norm=lambda x, _: atoms.support(matrix(x)),
        **dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tolerance),
    )
    return x.view(loss.dtype).reshape(loss.shape)


FAMILIES = {
    "completion": completion,
    "kernel completion": kernel_completion,
    "matrix regression": matrix_regression,
    "phase retrieval": phase_retrieval,
}
