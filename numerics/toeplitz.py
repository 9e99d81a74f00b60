"""Sinusoids, and their frequencies in a Toeplitz matrix or in a signal."""

import numpy as np
from scipy.linalg import hankel

from gaugebench.numerics.checks import Array

_ROUNDING = 1e-12  # a singular value or a misfit this small, relatively, counts as zero


def waves(frequencies: Array, size: int) -> Array:
    """Return the sinusoids s(tau)_k = exp(2 pi i k tau) as columns."""
    return np.exp(2j * np.pi * np.outer(np.arange(size), frequencies))


def vandermonde_frequencies(factor: Array) -> Array:
    """Return the n frequencies with which a Toeplitz T = L L^H is a positive sum of terms s s^H.

    As T is Toeplitz, a unitary matrix shifts the rows of L; its eigenvalues give the frequencies.
    """
    left, _, right = np.linalg.svd(factor[:-1].conj().T @ factor[1:])
    return _frequencies(left @ right)


def esprit(x: Array) -> tuple[Array, Array] | None:
    """Return the frequencies and amplitudes of x if it is a sum of fewer than n / 2 sinusoids."""
    half = x.size // 2
    left, values, _ = np.linalg.svd(hankel(x[: half + 1], x[half:]), full_matrices=False)
    signal = left[:, values > _ROUNDING * values[0]]
    frequencies = _frequencies(np.linalg.lstsq(signal[:-1], signal[1:])[0])
    columns = waves(frequencies, x.size)
    amplitudes = np.linalg.lstsq(columns, x)[0]
    exact = np.linalg.norm(columns @ amplitudes - x) <= _ROUNDING * np.linalg.norm(x)
    return (frequencies, amplitudes) if exact else None


def _frequencies(shift: Array) -> Array:
    """Return each tau in [0, 1) for which exp(2 pi i tau) is the phase of an eigenvalue."""
    return np.angle(np.linalg.eigvals(shift)) / (2 * np.pi) % 1
