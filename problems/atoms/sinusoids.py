"""Sinusoids of any frequency, off the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.numerics.toeplitz import waves
from gaugebench.problems.atoms.base import Atoms, best_indices
from gaugebench.problems.atoms.combinations import Combination
from gaugebench.problems.atoms.line_spectrum import line_spectrum

_OVERSAMPLING = 16  # grid points for each entry of z, in the search for peaks
_MOST_NEWTON_STEPS = 50


class Sinusoids(Atoms):
    """The atoms exp(i phi) s(tau), where s(tau)_k = exp(2 pi i k tau) and 0 <= tau < 1.

    The support function is max_tau |<s(tau), z>|, and the gauge of an array is a semidefinite
    program (Fan et al., 2020, Example 4.11). A real unknown gets the atoms' real parts.
    """

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if len(shape) != 1:
            raise ValueError(f"Sinusoids needs a vector unknown, but x has shape {shape}")

    def peaks(self, z: Array, tol: float = 1e-9, limit: int | None = None) -> tuple[Array, Array]:
        """Return the frequencies that z exposes, best first, and <s(tau), z> at each."""
        if not z.any() or not np.isfinite(z).all():
            return np.empty(0), np.empty(0, complex)
        scale = np.abs(z).max()
        grid = np.abs(np.fft.fft(z / scale, _OVERSAMPLING * z.size))
        # By Bernstein's inequality, half a cell from a peak the modulus is lower by at most this.
        grid_error = (np.pi / _OVERSAMPLING / 2) ** 2
        near = np.flatnonzero(grid >= (1 - tol - grid_error) * grid.max())
        if tol > grid_error:  # points on a slope would not reach a peak
            is_local_maximum = (grid >= np.roll(grid, 1)) & (grid >= np.roll(grid, -1))
            near = near[is_local_maximum[near] | (grid[near] >= (1 - grid_error) * grid.max())]
        frequencies = np.sort(_refine_peaks(z / scale, near / grid.size, 1 / grid.size) % 1)
        values = waves(frequencies, z.size).conj().T @ z
        distinct = _best_of_neighbours(frequencies, np.abs(values), 0.5 / grid.size)
        kept = distinct[best_indices(np.abs(values[distinct]), 1 - tol, limit)]
        return frequencies[kept], values[kept]

    def spectrum(self, x: Point) -> tuple[Array, Array]:
        """Return the frequencies and complex amplitudes that attain the gauge, largest first."""
        x = dense(x)
        if not x.any():
            return np.empty(0), np.empty(0, complex)
        scale = np.abs(x).max()
        frequencies, amplitudes = line_spectrum(x.astype(complex) / scale)
        order = best_indices(np.abs(amplitudes), 0, None)
        return frequencies[order], scale * amplitudes[order]

    def expose(self, z: Gradient) -> Array:
        frequencies, values = self.peaks(z, tol=0, limit=1)
        atoms = _atoms(frequencies, values, like=z)
        return atoms[0] if atoms else np.ones(z.size, np.result_type(z, float))

    def _exposed(self, z: Gradient, share: float, limit: int | None) -> Sequence[Point]:
        frequencies, values = self.peaks(z, 1 - share, limit)
        return _atoms(frequencies, values, like=z)

    def _decompose(self, x: Point) -> Combination:
        x = dense(x)
        frequencies, amplitudes = self.spectrum(x)
        atoms = _atoms(frequencies, amplitudes, like=x)
        return Combination(np.abs(amplitudes), atoms, np.zeros_like(x))


def _atoms(frequencies: Array, phases: Array, like: Array) -> list[Array]:
    columns = waves(frequencies, like.size) * np.sign(phases)
    return list(np.ascontiguousarray(columns.T if np.iscomplexobj(like) else columns.T.real))


def _refine_peaks(z: Array, frequencies: Array, cell: float) -> Array:
    """Move each frequency to a peak of |<s(tau), z>|^2, by Newton steps of at most a cell."""
    rates = -2j * np.pi * (np.arange(z.size) - (z.size - 1) / 2)
    derivatives = np.stack([z, rates * z, rates**2 * z])
    frequencies = frequencies.copy()
    moving = np.arange(frequencies.size)
    for _ in range(_MOST_NEWTON_STEPS):
        value, first, second = derivatives @ waves(-frequencies[moving], z.size)
        slope = (value.conj() * first).real
        curvature = (value.conj() * second).real + abs(first) ** 2
        climbing = np.abs(slope) * cell > 1e-15 * np.abs(value) ** 2  # a gain above rounding
        moving, slope, curvature = moving[climbing], slope[climbing], curvature[climbing]
        steps = slope / np.maximum(-curvature, np.abs(slope) / cell)
        frequencies[moving] += steps
        moving = moving[np.abs(steps) > 1e-8 * cell]  # the next step would be this one squared
        if moving.size == 0:
            break
    return frequencies


def _best_of_neighbours(frequencies: Array, heights: Array, distance: float) -> Array:
    """Return the index of the highest in each run of sorted frequencies that lie close together."""
    runs = np.cumsum(np.diff(frequencies, prepend=frequencies[-1] - 1) > distance)
    runs = runs % max(runs[-1], 1)  # the last run may go on past 1 into the first
    order = np.argsort(-heights, kind="stable")
    _, first_of_run = np.unique(runs[order], return_index=True)
    return order[first_of_run]
