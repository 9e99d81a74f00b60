"""Polyhedral gauges as linear constraints."""

from math import inf, prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.dictionary import Dictionary
from gaugebench.problems.atoms.groups import Groups
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.total_variation import TotalVariation


class Polyhedron(NamedTuple):
    """gauge(x) is the least <costs, c> with ``matrix`` @ (x+, x-, c) <= 0, or = 0.

    ``equality`` says which. The three parts are nonnegative, and x = x+ - x-. A column of infinite
    cost stands for a direction outside the atoms' span. Where rounding could take x+ - x- off that
    span, ``synthesis`` @ c gives x within it.
    """

    matrix: sparse.csc_array
    costs: Array
    equality: bool
    synthesis: Array | None = None


def is_polyhedral(atoms: Atoms) -> bool:
    """Whether `polyhedron` knows the atoms."""
    if isinstance(atoms, Groups):
        return atoms.norm == inf
    if isinstance(atoms, L1):
        return not atoms.nonnegative
    return isinstance(atoms, Dictionary | TotalVariation)


def polyhedron(atoms: Atoms, shape: tuple[int, ...]) -> Polyhedron:
    """Describe the gauge of real atoms."""
    size = prod(shape)
    if isinstance(atoms, L1):
        return _latent_groups(size, np.arange(size), np.ones(size, int), atoms.flat_weights(size))
    if isinstance(atoms, Groups):
        return _latent_groups(
            size, atoms.indices, np.diff(atoms.starts), np.ones(len(atoms.groups))
        )
    identity = sparse.eye_array(size, format="csr")
    if isinstance(atoms, TotalVariation):
        differences = identity[1:] - identity[:-1]
        return _signed(differences, sparse.eye_array(size - 1), np.ones(size - 1))
    assert isinstance(atoms, Dictionary)
    columns = dense(atoms.matrix)
    peaks = np.abs(columns).max(axis=0)
    columns = columns[:, peaks > 0] / peaks[peaks > 0]
    # The identity's columns, of infinite cost, make up for what the atoms do not span.
    costs = np.concatenate([1 / peaks[peaks > 0], np.full(size, inf)])
    described = _signed(identity, sparse.hstack([columns, identity]), costs)
    atoms_only = np.hstack([columns, np.zeros((size, size))])
    return described._replace(synthesis=np.hstack([atoms_only, -atoms_only]))


def _latent_groups(size: int, members: Array, lengths: Array, costs: Array) -> Polyhedron:
    """Require that |x_i| is at most the total coefficient of the groups that hold i."""
    entries = np.arange(size)
    ungrouped = np.flatnonzero(np.bincount(members, minlength=size) == 0)
    # The columns are x+, x-, the groups, and a group of infinite cost for each ungrouped entry.
    rows = np.concatenate([entries, entries, members, ungrouped])
    counts = np.concatenate([[0], np.ones(2 * size, int), lengths, np.ones(ungrouped.size, int)])
    values = np.where(np.arange(rows.size) < 2 * size, 1.0, -1.0)
    matrix = sparse.csc_array((values, rows, np.cumsum(counts)), shape=(size, counts.size - 1))
    return Polyhedron(matrix, np.concatenate([costs, np.full(ungrouped.size, inf)]), equality=False)


def _signed(left: Any, right: Any, costs: Array) -> Polyhedron:
    """Require that ``left`` @ x = ``right`` @ y, at the cost <costs, |y|>."""
    matrix = sparse.hstack([left, -left, -right, right], format="csc")
    return Polyhedron(matrix, np.tile(costs, 2), equality=True)
