"""Sparse vectors."""

from functools import partial

import numpy as np

import gaugebench as gb

from .instance import FORMS, LINEAR, Instance, gaussian, noise_for, spikes, usual_sizes
from .peers import adapter


def l1(rng: np.random.Generator, scale: int) -> Instance:
    """500 Gaussian measurements of 5,000 entries, of which 50 are nonzero."""
    n_rows, size, count = usual_sizes(scale)
    A, x = gaussian(rng, n_rows, size), spikes(rng, size, count)
    peers = dict.fromkeys(FORMS, adapter("spgl1")) | {LINEAR: adapter("skglm")}
    clean = A @ x
    loss = partial(gb.LeastSquares, A)
    return Instance(loss, gb.L1, clean, noise_for(rng, clean), np.abs(x).sum(), peers)


FAMILIES = {"l1": l1}
