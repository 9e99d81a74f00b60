"""The least decomposition of a vector into sinusoids, through a semidefinite program.

The gauge of x is the least (T_00 + t) / 2 over Toeplitz matrices T for which [[T, x], [x^H, t]]
is positive semidefinite. Below, that block matrix is ``slack`` and its multiplier is ``dual``.
"""

import numpy as np
from scipy.linalg import solve_triangular

from gaugebench.numerics.checks import Array
from gaugebench.numerics.toeplitz import esprit, vandermonde_frequencies, waves

_MOST_STEPS = 60
_GAP = 1e-12  # the relative duality gap at which the interior point method stops
_STALLED_GAP = 1e-10  # a gap that will do once it falls by less than a tenth in a step


def line_spectrum(x: Array) -> tuple[Array, Array]:
    """Return frequencies and complex amplitudes that give x, with the least sum of moduli."""
    frequencies = vandermonde_frequencies(_best_toeplitz_factor(x / np.linalg.norm(x)))
    amplitudes = np.linalg.lstsq(waves(frequencies, x.size), x)[0]
    # An interior point spreads a trace of amplitude over n frequencies, which a short sum avoids.
    short_sum = esprit(x)
    if short_sum is not None:
        _, short_amplitudes = short_sum
        if np.abs(short_amplitudes).sum() <= (1 + _GAP) * np.abs(amplitudes).sum():
            return short_sum
    return frequencies, amplitudes


def _best_toeplitz_factor(x: Array) -> Array:
    """Return the Cholesky factor of the best T, by a primal-dual interior point method.

    T is a real combination of s s^H over 2n - 1 equispaced frequencies. With t as one more
    coefficient, every term of the matrix inequality has rank one and cost one.
    """
    n = x.size
    terms = np.zeros((n + 1, 2 * n), complex)
    terms[:n, :-1] = waves(np.arange(2 * n - 1) / (2 * n - 1), n)
    terms[n, -1] = 1
    slack = 2 * np.eye(n + 1, dtype=complex)  # positive definite with x, as ||x|| = 1
    slack[:n, n] = x
    slack[n, :n] = x.conj()
    dual = np.diag(np.append(np.full(n, 1 / n), 1)).astype(complex)
    factor = np.linalg.cholesky(slack)
    previous_gap = np.inf
    for _ in range(_MOST_STEPS):
        try:
            slack, dual = _predict_and_correct(terms, slack, dual, factor)
            factor = np.linalg.cholesky(slack)
        except np.linalg.LinAlgError:  # rounding allows no further step
            break
        gap = np.vdot(slack, dual).real / slack[0, 0].real
        if gap <= _GAP or 0.9 * previous_gap < gap <= _STALLED_GAP:
            break
        previous_gap = gap
    return factor[:n, :n]


def _predict_and_correct(
    terms: Array, slack: Array, dual: Array, factor: Array
) -> tuple[Array, Array]:
    """Take one Mehrotra step in the direction of Helmberg, Kojima and Monteiro."""
    side = len(slack)
    identity = np.eye(side)
    adjoint = terms.conj().T
    slack_whitening = solve_triangular(factor, identity, lower=True)
    dual_whitening = solve_triangular(np.linalg.cholesky(dual), identity, lower=True)
    inverse = slack_whitening.conj().T @ slack_whitening
    schur = ((adjoint @ dual @ terms) * (adjoint @ inverse @ terms).conj()).real

    def direction(target: Array) -> tuple[Array, Array]:
        """Return the Newton direction towards dual = target."""
        rhs = np.einsum("ij,ji->i", adjoint @ target, terms).real - 1
        d_slack = (terms * np.linalg.solve(schur, rhs)) @ adjoint
        d_dual = target - dual - dual @ d_slack @ inverse
        return (d_slack + d_slack.conj().T) / 2, (d_dual + d_dual.conj().T) / 2

    def advance(d_slack: Array, d_dual: Array, to_boundary: float) -> tuple[Array, Array]:
        slack_step = _step_length(slack_whitening, d_slack, to_boundary)
        dual_step = _step_length(dual_whitening, d_dual, to_boundary)
        return slack + slack_step * d_slack, dual + dual_step * d_dual

    # The predictor aims at a gap of zero. The less it gains, the more the corrector centres.
    d_slack, d_dual = direction(np.zeros_like(dual))
    gap = np.vdot(slack, dual).real
    predicted_gap = np.vdot(*advance(d_slack, d_dual, to_boundary=1.0)).real
    mu = max(predicted_gap / gap, 0.1) ** 2 * gap / side
    d_slack, d_dual = direction((mu * identity - d_dual @ d_slack) @ inverse)
    return advance(d_slack, d_dual, to_boundary=0.9)


def _step_length(whitening: Array, move: Array, to_boundary: float) -> float:
    """Return a step of at most one that goes at most a share of the way to a singular matrix."""
    fastest_fall = -np.linalg.eigvalsh(whitening @ move @ whitening.conj().T)[0]
    return to_boundary / np.maximum(fastest_fall, to_boundary)
