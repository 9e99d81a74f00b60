"""The least decomposition of a vector into sinusoids, through a semidefinite program.

The gauge of x is the least (T_00 + t) / 2 over Toeplitz matrices T for which [[T, x], [x^H, t]]
is positive semidefinite.
"""

import numpy as np
from scipy.linalg import hankel, solve_triangular

from gaugebench.numerics.checks import Array


def waves(frequencies: Array, size: int) -> Array:
    """Return the sinusoids s(tau) as columns."""
    return np.exp(2j * np.pi * np.outer(np.arange(size), frequencies))


def line_spectrum(x: Array) -> tuple[Array, Array]:
    """Return frequencies and complex amplitudes that give x, with the least sum of moduli."""
    length = np.linalg.norm(x)
    frequencies, amplitudes = _vandermonde(_least_factor(x / length), x)
    # An interior point spreads a trace of amplitude over n frequencies, which a short sum avoids.
    few = _shortest_sum(x)
    if few is not None and np.abs(few[1]).sum() <= (1 + 1e-12) * np.abs(amplitudes).sum():
        return few
    return frequencies, amplitudes


def _least_factor(x: Array) -> Array:
    """Return the Cholesky factor of the best T, by a primal-dual interior point method.

    T is a real combination of s s^H over 2n - 1 equispaced frequencies. With t as one more
    coefficient, every term of the matrix inequality has rank one and cost one.
    """
    n = x.size
    terms = np.zeros((n + 1, 2 * n), complex)
    terms[:n, :-1], terms[n, -1] = waves(np.arange(2 * n - 1) / (2 * n - 1), n), 1
    slack = 2 * np.eye(n + 1, dtype=complex)
    slack[:n, n], slack[n, :n] = x, x.conj()
    dual = np.diag(np.append(np.full(n, 1 / n), 1)).astype(complex)
    factor, gap = np.linalg.cholesky(slack), np.inf
    for _ in range(60):
        try:
            slack, dual = _predict_and_correct(terms, slack, dual, factor)
            factor = np.linalg.cholesky(slack)
        except np.linalg.LinAlgError:  # rounding allows no further step
            break
        previous, gap = gap, np.vdot(slack, dual).real / slack[0, 0].real
        if gap <= 1e-12 or 0.9 * previous < gap <= 1e-10:
            break
    return factor[:n, :n]


def _predict_and_correct(
    terms: Array, slack: Array, dual: Array, factor: Array
) -> tuple[Array, Array]:
    """Take one Mehrotra step in the direction of Helmberg, Kojima and Monteiro."""
    side, adjoint = len(slack), terms.conj().T
    roots = [
        solve_triangular(f, np.eye(side), lower=True) for f in (factor, np.linalg.cholesky(dual))
    ]
    inverse = roots[0].conj().T @ roots[0]
    system = ((adjoint @ dual @ terms) * (adjoint @ inverse @ terms).conj()).real

    def direction(aim: Array) -> list[Array]:
        pull = np.einsum("ij,ji->i", adjoint @ aim, terms).real - 1
        d_slack = (terms * np.linalg.solve(system, pull)) @ adjoint
        d_dual = aim - dual - dual @ d_slack @ inverse
        return [(move + move.conj().T) / 2 for move in (d_slack, d_dual)]

    def advance(moves: list[Array], share: float) -> tuple[Array, Array]:
        pairs = zip(roots, moves, strict=True)
        falls = [-np.linalg.eigvalsh(root @ move @ root.conj().T)[0] for root, move in pairs]
        steps = share / np.maximum(falls, share)
        return slack + steps[0] * moves[0], dual + steps[1] * moves[1]

    gap, affine = np.vdot(slack, dual).real, direction(np.zeros_like(dual))
    centre = max(np.vdot(*advance(affine, 1.0)).real / gap, 0.1) ** 2 * gap / side
    return advance(direction((centre * np.eye(side) - affine[1] @ affine[0]) @ inverse), 0.9)


def _vandermonde(factor: Array, x: Array) -> tuple[Array, Array]:
    """Write T = L L^H as a positive sum of n terms s s^H, and x in the same sinusoids.

    As T is Toeplitz, a unitary matrix shifts the rows of L; its eigenvalues are the frequencies.
    """
    left, _, right = np.linalg.svd(factor[:-1].conj().T @ factor[1:])
    frequencies = _frequencies(left @ right)
    return frequencies, np.linalg.lstsq(waves(frequencies, x.size), x)[0]


def _shortest_sum(x: Array) -> tuple[Array, Array] | None:
    """Return x as fewer than n / 2 sinusoids, by ESPRIT, if it is such a sum up to rounding."""
    half = x.size // 2
    left, values, _ = np.linalg.svd(hankel(x[: half + 1], x[half:]), full_matrices=False)
    signal = left[:, values > 1e-12 * values[0]]
    frequencies = _frequencies(np.linalg.lstsq(signal[:-1], signal[1:])[0])
    columns = waves(frequencies, x.size)
    amplitudes = np.linalg.lstsq(columns, x)[0]
    exact = np.linalg.norm(columns @ amplitudes - x) <= 1e-12 * np.linalg.norm(x)
    return (frequencies, amplitudes) if exact else None


def _frequencies(shift: Array) -> Array:
    return np.angle(np.linalg.eigvals(shift)) / (2 * np.pi) % 1
