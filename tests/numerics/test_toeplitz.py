"""Planted frequencies are found again."""

import numpy as np

from gaugebench.numerics.toeplitz import esprit, vandermonde_frequencies, waves

FREQUENCIES = np.array([0.11, 0.37, 0.8])


def test_esprit_recovers_a_short_sum_and_refuses_noise():
    planted = np.array([2, -1j, 0.5 + 1j])
    frequencies, amplitudes = esprit(waves(FREQUENCIES, 12) @ planted)
    order = np.argsort(frequencies)
    np.testing.assert_allclose(frequencies[order], FREQUENCIES)
    np.testing.assert_allclose(amplitudes[order], planted)
    assert esprit(np.random.default_rng(0).standard_normal(13)) is None


def test_the_vandermonde_frequencies_diagonalise_a_toeplitz_matrix():
    planted = waves(FREQUENCIES, 6)
    toeplitz = planted @ planted.conj().T + np.eye(6)
    inverse = np.linalg.inv(waves(vandermonde_frequencies(np.linalg.cholesky(toeplitz)), 6))
    core = inverse @ toeplitz @ inverse.conj().T
    np.testing.assert_allclose(core, np.diag(np.abs(core.diagonal())), atol=1e-10)
