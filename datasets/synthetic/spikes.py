"""Noisy sums of a few sinusoids whose frequencies lie off the grid."""

from typing import NamedTuple

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.toeplitz import waves


class Spikes(NamedTuple):
    """Frequencies in [0, 1), their complex amplitudes, and the noisy samples of their sum."""

    frequencies: Array
    amplitudes: Array
    samples: Array


def planted_spikes(size: int, count: int, noise: float, rng: np.random.Generator) -> Spikes:
    """Draw spikes at least 4 / size apart around the circle, with moduli between 1 and 2.

    ``noise`` is the standard deviation of the complex Gaussian error in each sample.
    """
    slack = 1 - 4 * count / size  # what the least gaps leave of the circle, shared out at random
    gaps = 4 / size + slack * rng.dirichlet(np.ones(count))
    frequencies = np.sort((rng.random() + np.cumsum(gaps)) % 1)
    amplitudes = rng.uniform(1, 2, count) * np.exp(2j * np.pi * rng.random(count))
    errors = noise * rng.standard_normal(2 * size).view(complex) / np.sqrt(2)
    return Spikes(frequencies, amplitudes, waves(frequencies, size) @ amplitudes + errors)
