"""Sparse vectors, and vectors that are sparse by groups."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

import gaugebench as gb

from ..measure import sized, timed
from .instance import (
    BALL,
    EXACT,
    FORMS,
    LINEAR,
    NOISY,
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

WIDTH = 10  # of a group


def l1(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 5,000 entries, of which 50 are nonzero."""
    n_rows, size, count = usual_sizes(scale)
    return _regression(rng, gaussian(rng, n_rows, size), spikes(rng, size, count), gb.L1)


def near_the_threshold(rng: np.random.Generator, scale: int) -> Instance:
    """The same with 90 nonzeros, which Ax = b only just recovers."""
    return _crowded(rng, scale, 0.18)


def beyond_the_threshold(rng: np.random.Generator, scale: int) -> Instance:
    """The same with 150, so that the solution of Ax = b has 500."""
    return _crowded(rng, scale, 0.3)


def weighted(rng: np.random.Generator, scale: int) -> Instance:
    """As `l1`, with weights between a half and two."""
    n_rows, size, count = usual_sizes(scale)
    atoms = partial(gb.L1, 2 ** rng.uniform(-1, 1, size))
    return _regression(rng, gaussian(rng, n_rows, size), spikes(rng, size, count), atoms)


def nonnegative(rng: np.random.Generator, scale: int) -> Instance:
    """As `l1`, with nonnegative atoms."""
    n_rows, size, count = usual_sizes(scale)
    A, x = gaussian(rng, n_rows, size), np.abs(spikes(rng, size, count))
    peers = dict.fromkeys(FORMS, _spgl1_nonnegative()) | {LINEAR: adapter("skglm")}
    return _regression(rng, A, x, partial(gb.L1, nonnegative=True), peers)


def sparse_matrix(rng: np.random.Generator, scale: int) -> Instance:
    """5,000 x 50,000 with 20 entries to a column, and 500 nonzeros. All three grow."""
    n_rows, size, count = (scale * each for each in sized((5_000, 50_000, 500), (30, 60, 3)))
    places = rng.integers(n_rows, size=20 * size), np.repeat(np.arange(size), 20)
    A = sparse.csc_array((rng.normal(0, 20**-0.5, 20 * size), places), (n_rows, size))
    return _regression(rng, A, spikes(rng, size, count), gb.L1)


def partial_dct(rng: np.random.Generator, scale: int) -> Instance:
    """An operator that gives 4,096 of 32,768 cosine coefficients, and 400 nonzeros. All grow."""
    n_rows, size, count = (scale * each for each in sized((4_096, 32_768, 400), (32, 64, 3)))
    rows = np.sort(rng.choice(size, n_rows, replace=False))

    def adjoint(y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(size)
        spectrum[rows] = y.ravel()
        return fft.idct(spectrum, norm="ortho")

    def apply(x: np.ndarray) -> np.ndarray:
        return fft.dct(x.ravel(), norm="ortho")[rows]

    A = LinearOperator((n_rows, size), apply, adjoint, dtype=float)
    peers = dict.fromkeys((BALL, NOISY, EXACT), bare_spgl1(operator=A))
    return _regression(rng, A, spikes(rng, size, count), gb.L1, peers)


def logistic(rng: np.random.Generator, scale: int) -> Instance:
    """The signs of `l1`'s noisy measurements. The level is the loss at the `Linear` solution."""
    instance = l1(rng, scale)
    A = instance.loss(instance.clean).A.matrix
    labelled = replace(instance, loss=lambda b: gb.Logistic(A, b > 0), forms=(LINEAR, BALL, NOISY))
    result = gb.solve(labelled.pose(LINEAR))
    level = labelled.pose(LINEAR).loss.value(result.x)
    peers = {LINEAR: adapter("skglm")}
    return replace(labelled, gauge=np.abs(result.x).sum(), level=level, peers=peers)


def groups(rng: np.random.Generator, scale: int) -> Instance:
    """500 x 5,000 in groups of 10, of which 10 are nonzero."""
    A, x = _runs(rng, scale)
    peers = dict.fromkeys(FORMS, _spgl1_groups()) | {LINEAR: Peer("skglm", _skglm_groups)}
    return _regression(rng, A, x, partial(gb.Groups, windows(x.size, WIDTH)), peers)


def overlapping(rng: np.random.Generator, scale: int) -> Instance:
    """The same vector, under windows of 10 that overlap by 5. The peers get copies of columns."""
    A, x = _runs(rng, scale)
    peers = dict.fromkeys(FORMS, _on_copies(_spgl1_groups()))
    peers[LINEAR] = _on_copies(Peer("skglm", _skglm_groups))
    return _regression(rng, A, x, partial(gb.Groups, windows(x.size, WIDTH // 2)), peers)


def overlapping_inf(rng: np.random.Generator, scale: int) -> Instance:
    """The same windows with the inf-norm, and the signs of that vector, which the norm favours."""
    A, x = _runs(rng, scale)
    members = windows(x.size, WIDTH // 2)

    def model(cp: Any) -> tuple[Any, Any]:
        pieces = cp.Variable(members.shape)
        prediction = A[:, members.ravel()] @ cp.vec(pieces, order="C")
        return prediction, cp.sum(cp.max(cp.abs(pieces), axis=1))

    peers = dict.fromkeys(FORMS, conic(model))
    return _regression(rng, A, np.sign(x), partial(gb.Groups, members, inf), peers)


def windows(size: int, stride: int) -> np.ndarray:
    """Return the positions of a group in each row."""
    return np.add.outer(np.arange(0, size - WIDTH + 1, stride), np.arange(WIDTH))


def copied_apart(problem: AnyProblem) -> AnyProblem:
    """Give each group its own copy of its columns, so that none overlap."""
    columns = problem.loss.A.matrix.take(problem.atoms.indices, axis=1)
    disjoint = gb.Groups(windows(columns.shape[1], WIDTH))
    return replace(problem, loss=gb.LeastSquares(columns, problem.loss.b), atoms=disjoint)


def _regression(
    rng: np.random.Generator, A: Any, x: np.ndarray, atoms: Any, peers: Any = None
) -> Instance:
    peers = peers or dict.fromkeys(FORMS, adapter("spgl1")) | {LINEAR: adapter("skglm")}
    clean, loss = A @ x, partial(gb.LeastSquares, A)
    return Instance(loss, atoms, clean, noise_for(rng, clean), atoms().gauge(x), peers)


def _crowded(rng: np.random.Generator, scale: int, share_of_rows: float) -> Instance:
    n_rows, size, _ = usual_sizes(scale)
    A, x = gaussian(rng, n_rows, size), spikes(rng, size, int(share_of_rows * n_rows))
    return replace(_regression(rng, A, x, gb.L1), forms=(NOISY, EXACT))


def _runs(rng: np.random.Generator, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw A, and a vector with a few runs of standard normal entries."""
    n_rows, size, _ = usual_sizes(scale)
    is_used = np.repeat(spikes(rng, size // WIDTH, sized(10, 1)) != 0, WIDTH)
    return gaussian(rng, n_rows, size), is_used * rng.standard_normal(size)


def _spgl1_nonnegative() -> Peer:
    return bare_spgl1(lambda module: _geometry(module, "norm_l1nn"))


def _spgl1_groups() -> Peer:
    """Its joint-sparse norm is the sum of the rows' norms, once x is a matrix of WIDTH columns."""
    return bare_spgl1(lambda module: _geometry(module, "_norm_l12", WIDTH))


def _geometry(module: Any, prefix: str, *arguments: int) -> dict[str, Any]:
    """Return the options that give SPGL1 one of its own gauges."""
    functions = module.spgl1.__globals__
    options = {"project": "project", "primal_norm": "primal", "dual_norm": "dual"}
    return {key: partial(functions[f"{prefix}_{end}"], *arguments) for key, end in options.items()}


def _skglm_groups(problem: AnyProblem) -> Iterator[Answer]:
    """Run its group Lasso, on columns that are contiguous. Its loss is a mean."""
    from skglm import GroupLasso

    A, b = np.asfortranarray(problem.loss.A.matrix), problem.loss.b
    model = partial(GroupLasso, WIDTH, problem.penalty.weight / b.size, fit_intercept=False)
    model(tol=1e-6).fit(A, b)
    for tolerance in TOLERANCES:
        fitted, seconds = timed(partial(model(tol=tolerance).fit, A, b))
        yield Answer(problem.loss.value(fitted.coef_), problem.atoms.gauge(fitted.coef_), seconds)


def _on_copies(peer: Peer) -> Peer:
    """Return the peer on `copied_apart`, and charge it for the copying."""

    def runs(problem: AnyProblem) -> Iterator[Answer]:
        disjoint, copying = timed(partial(copied_apart, problem))
        for answer in peer.runs(disjoint):
            yield answer._replace(seconds=copying + answer.seconds)

    return Peer(peer.name, runs)


FAMILIES = {
    "l1": l1,
    "l1 near the threshold": near_the_threshold,
    "l1 beyond the threshold": beyond_the_threshold,
    "weighted l1": weighted,
    "nonnegative l1": nonnegative,
    "l1, sparse A": sparse_matrix,
    "l1, partial DCT": partial_dct,
    "l1, logistic": logistic,
    "groups": groups,
    "overlapping groups": overlapping,
    "overlapping groups, inf": overlapping_inf,
}
