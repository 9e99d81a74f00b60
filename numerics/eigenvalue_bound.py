"""A bound above the largest eigenvalue of a Hermitian map, helped by an untrusted guess.

An eigensolver's estimate lies below the eigenvalue, which is the wrong side for a certificate, and
it is slow where the top eigenvalues cluster. Here the guessed eigenvectors Q are split off. In the
basis of Q and the rest,

    H = [[A, B*],  <=  [[A, B*],   for any c >= lambda_max(C),
         [B, C ]]       [B, c I]]

and the matrix on the right has the eigenvalues of one with twice as many rows as Q has columns.
That holds for every Q. A good one takes the cluster out of C, so that c is quickly found.
"""

import hashlib
from collections.abc import Iterator
from math import log, sqrt

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from gaugebench.numerics import deadline
from gaugebench.numerics.checks import Array
from gaugebench.numerics.eigensolvers import Product
from gaugebench.numerics.points import inner

_RISK = 1e-9  # the chance, over the random start, that the bound is false
_SLACK = 0.02  # the share of its distance from the floor to which the bound is refined
_ROUNDING = 1e-14
_NEARLY_INVARIANT = 0.03  # the largest residual of a guess that is used, relative to the top value
_FIRST_REPORT = 12  # Lanczos steps; a report costs a few products, and earlier ones are too loose
_MOST_STEPS = 3_000  # the bound is valid after any number
_NEWTON_STEPS = 30


def eigenvalue_bound(product: Product, guess: Array, floor: float) -> float:
    """Return a number above the largest eigenvalue of a Hermitian map; NaN if the map overflows.

    A deadline ends the refinement, and leaves a bound that is looser but as sure.

    Parameters
    ----------
    product : callable
        The map H, on vectors and on blocks of them.
    guess : array of shape (side, k)
        Columns that may span the leading eigenvectors, in the type of H. A wrong guess costs time.
    floor : float
        A number below the eigenvalue. The nearer it is, the more the bound is refined.
    """
    basis = np.linalg.qr(guess)[0]
    probe = np.random.default_rng(0).standard_normal((len(guess), 1))
    images = product(np.hstack([basis, probe]))
    scale = float(np.abs(images).max())  # H is divided by it, so that no square overflows
    if not np.isfinite(scale):
        return np.nan
    start = _unforeseeable_vector(basis, images)
    scale = scale or float(np.abs(product(start)).max())
    if scale == 0:
        return 0.0

    values, vectors, residuals = _nearly_invariant_part(basis, images[:, :-1] / scale)
    del basis, images
    coupling = np.asarray(np.linalg.qr(residuals, mode="r"))  # B, in a basis of its range

    core = np.block([[np.diag(values), coupling.conj().T], [coupling, np.zeros_like(coupling)]])
    c_block = np.diag(np.repeat([0.0, 1.0], values.size))

    def bound_given(c: float) -> float:
        return float(np.linalg.eigvalsh(core + c * c_block).max(initial=c))

    def off_guess(v: Array) -> Array:
        return v - vectors @ (v.conj() @ vectors).conj()

    if values.size == len(guess):
        return scale * float(values.max())
    bound = np.inf
    for estimate, ceiling in _lanczos_ceilings(
        lambda v: off_guess(product(v) / scale), off_guess(start)
    ):
        bound = min(bound, bound_given(ceiling))
        best_possible = bound_given(estimate)
        allowance = _SLACK * max(best_possible - floor / scale, 0.0)
        is_tight = bound - best_possible <= allowance + _ROUNDING * max(abs(bound), 1.0)
        if is_tight or deadline.has_passed():
            break
    return scale * bound


def _unforeseeable_vector(basis: Array, images: Array) -> Array:
    """Draw a Gaussian vector, seeded by a hash of the input.

    The same input gives the same bound, yet no input can be built to hide an eigenvector from it.
    """
    digest = hashlib.sha256(basis.tobytes())
    digest.update(images.tobytes())
    rng = np.random.default_rng(int.from_bytes(digest.digest()))
    if np.iscomplexobj(images):
        return rng.standard_normal(2 * len(basis)).view(complex)
    return rng.standard_normal(len(basis))


def _nearly_invariant_part(basis: Array, images: Array) -> tuple[Array, Array, Array]:
    """Return the Ritz values, vectors and residuals of the pairs that are nearly eigenpairs.

    The others would only loosen the bound.
    """
    values, rotation = np.linalg.eigh(basis.conj().T @ images)
    vectors = basis @ rotation
    residuals = images @ rotation - vectors * values
    kept = np.linalg.norm(residuals, axis=0) <= _NEARLY_INVARIANT * values.max(initial=0.0)
    return values[kept], vectors[:, kept], residuals[:, kept]


def _lanczos_ceilings(product: Product, start: Array) -> Iterator[tuple[float, float]]:
    """Yield ever closer numbers below and above the largest eigenvalue, from a random start.

    The k-th Lanczos vector is p(H) start, where p(t) = prod (t - Ritz value) / prod beta. It has
    length one, so p(lambda_max) <= 1 / overlap, for the start's overlap with the top eigenvector.
    That overlap is below risk / sqrt(side) with a chance of less than risk (van Dorsselaer,
    Hochstenbach and van der Vorst, 2000). The argument needs no orthogonality, so no basis is kept.
    """
    log_limit = log(sqrt(start.size) / _RISK)  # of prod (lambda_max - Ritz value)
    previous, current = np.zeros_like(start), start / np.linalg.norm(start)
    alphas: list[float] = []
    betas = [0.0]
    next_report = _FIRST_REPORT
    for step in range(1, _MOST_STEPS + 1):
        image = product(current) - betas[-1] * previous
        alphas.append(inner(current, image))
        image -= alphas[-1] * current
        betas.append(sqrt(inner(image, image)))
        if betas[-1] == 0:  # the start lies in an invariant subspace, whose spectrum is now known
            largest = float(eigvalsh_tridiagonal(alphas, betas[1:-1])[-1])
            yield largest, largest
            return
        log_limit += log(betas[-1])
        previous, current = current, image / betas[-1]
        if step in (next_report, _MOST_STEPS) or deadline.has_passed():
            ritz_values = eigvalsh_tridiagonal(alphas, betas[1:-1])
            yield float(ritz_values[-1]), _where_product_reaches(ritz_values, log_limit)
            next_report = step + _FIRST_REPORT // 2 + step // 10


def _where_product_reaches(roots: Array, log_limit: float) -> float:
    """Return a t just above the one beyond the sorted roots with sum log(t - root) = log_limit.

    The sum is convex in log(t - largest root), so Newton's method stays on the safe side.
    """
    depths = roots[-1] - roots
    distance = np.exp(log_limit / roots.size)  # the answer if all the roots were the largest
    for _ in range(_NEWTON_STEPS):
        if distance <= _ROUNDING / 10:
            break
        excess = np.log(distance + depths).sum() - log_limit
        step = excess / (distance / (distance + depths)).sum()
        if step < 1e-3:
            break
        distance *= np.exp(-step)
    return float(roots[-1] + distance)
