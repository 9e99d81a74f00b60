"""Vectors supported on one group, whose gauge is the latent group norm."""

from collections.abc import Iterable
from math import inf, prod
from typing import Any

import numpy as np
from scipy import sparse

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Gradient, Point, dense
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import GaugeBounded
from gaugebench.problems.atoms.group_weights import weights_for_2_norm, weights_for_inf_norm
from gaugebench.problems.atoms.oracle import ROUNDING
from gaugebench.problems.prox.l1_ball import project_magnitudes
from gaugebench.problems.prox.latent_groups import dykstra


class Groups(Blocks):
    """Unit vectors within a group, with gauge min {sum_G ||y_G|| : x = sum_G y_G}.

    Without overlap this is the usual group norm. The gauge is infinite unless x is zero outside
    the groups (Fan et al., 2020, Example 4.7; El Halabi et al., 2017, section 5.2).

    Parameters
    ----------
    groups : sequence of sequences of int
        Each group's positions in the flattened unknown. Groups may overlap or be empty.
    norm : 2 or inf
        The norm within a group.
    """

    starts: Array

    def __init__(self, groups: Iterable[Iterable[int]], norm: float | str = 2) -> None:
        checks.one_of("norm", norm, (2, inf, "inf"))
        if not isinstance(groups, Iterable):
            raise ValueError(f"groups must be a sequence of sequences of positions, got {groups!r}")
        self.norm = float(norm)
        self.groups = tuple(_positions(number, group) for number, group in enumerate(groups))
        self.starts = checks.frozen(np.cumsum([0, *map(len, self.groups)]))
        if self.starts[-1] == 0:
            raise ValueError("groups must hold at least one position, but every group is empty")
        self.indices = checks.frozen(np.concatenate(self.groups))
        self._group_of = np.repeat(np.arange(len(self.groups)), np.diff(self.starts))
        self._check_positions()
        self._incidence = sparse.csr_array(
            (np.ones(self.starts[-1]), (self.indices, self._group_of)),
            shape=(self.indices.max() + 1, len(self.groups)),
        )
        self.overlapping = bool(np.bincount(self.indices).max() > 1)

    def _check_positions(self) -> None:
        """Check all the groups at once, as there may be very many."""
        order = np.lexsort((self.indices, self._group_of))
        positions, numbers = self.indices[order], self._group_of  # sorted within each group
        if positions.min() < 0:
            i = np.argmin(positions)
            raise ValueError(f"group {numbers[i]} holds the negative position {positions[i]}")
        is_repeated = (np.diff(positions) == 0) & (np.diff(numbers) == 0)
        if is_repeated.any():
            raise ValueError(f"group {numbers[np.argmax(is_repeated)]} holds a position twice")

    def check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        last = self.indices.max()
        if last >= prod(shape):
            raise ValueError(f"a group holds position {last}, but x has only {prod(shape)} entries")

    def analyse(self, z: Gradient) -> Array:
        return dense(z).ravel()[self.indices]

    def synthesise(self, y: Array, shape: tuple[int, ...]) -> Array:
        x = np.zeros(prod(shape), np.result_type(y, float))
        np.add.at(x, self.indices, y)
        return x.reshape(shape)

    def gauge(self, x: Point) -> float:
        """Return the latent norm; of a point that holds its split, the bound that this proves."""
        level = x.level(self) if isinstance(x, GaugeBounded) else None
        return super().gauge(x) if level is None else level

    def latent(self, x: Point) -> Array:
        flat = dense(x).ravel()
        y = flat[self.indices]
        sizes = np.abs(flat)
        largest = sizes.max()
        outside_groups = np.delete(sizes, self.indices).max(initial=0.0)
        if not np.isfinite(largest) or outside_groups > ROUNDING * largest:
            return np.full(y.size, inf)
        if not self.overlapping or largest == 0:
            return y
        support = np.unique(self.indices[np.abs(y) > 1e-100 * largest])  # less would underflow
        incidence = self._incidence[support]
        touched = np.unique(incidence.indices)
        best_weights = weights_for_2_norm if self.norm == 2 else weights_for_inf_norm
        weights = np.zeros(len(self.groups))
        weights[touched] = best_weights(incidence[:, touched], sizes[support] / largest)
        zeta = (self._incidence @ weights)[self.indices]
        return y * np.divide(weights[self._group_of], zeta, out=np.zeros(y.size), where=zeta > 0)

    def coordinates(self, kept: Array, shape: tuple[int, ...]) -> Array:
        return np.bincount(self.indices[kept[self._group_of]], minlength=prod(shape)) > 0

    @property
    def has_prox(self) -> bool:
        return True

    def prox(self, v: Array, weight: float) -> Array:
        y = self.analyse(v)
        if weight == 0:
            x = np.zeros(v.shape, np.result_type(v, float))
            x.flat[self.indices] = y
            return x
        if weight >= self.support(v):
            return np.zeros(v.shape, np.result_type(v, float))
        if self.overlapping or self.norm == inf:
            return self._prox_and_level(v, weight)[0]
        norms = self.block_norms(y)
        return self._rescaled(y, norms, np.maximum(norms - weight, 0), v.shape)

    def project(self, v: Array, radius: float) -> Array:
        if self.overlapping or self.norm == inf:
            return super().project(v, radius)
        y = self.analyse(v)
        norms = self.block_norms(y)
        kept = project_magnitudes(norms, np.ones(norms.size), float(radius))
        return self._rescaled(y, norms, kept, v.shape)

    def _prox_and_level(self, v: Array, weight: float) -> tuple[Array, float]:
        if weight == 0:
            return super()._prox_and_level(v, weight)
        y = dykstra(v, self.indices, self.starts, weight, self.norm)
        return self.synthesise(y, v.shape), float(self.block_norms(y).sum())

    def _rescaled(self, y: Array, norms: Array, wanted: Array, shape: tuple[int, ...]) -> Array:
        """Return the point whose groups are those of y, scaled from ``norms`` to ``wanted``."""
        factors = np.divide(wanted, norms, out=np.zeros(norms.size), where=norms > 0)
        return self.synthesise(y * factors[self._group_of], shape)


def _positions(number: int, group: Iterable[int]) -> Array:
    positions = np.array(list(group) if isinstance(group, Iterable) else group)
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise ValueError(f"group {number} must be a sequence of integer positions, got {group!r}")
    return checks.frozen(positions.astype(np.int64))
