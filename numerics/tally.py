"""The running count of the work done with one matrix."""

from typing import Any

import numpy as np

from gaugebench.numerics import deadline


class Tally:
    """Counts the entries of a matrix A that have been multiplied, in A or in copies of its columns.

    Attributes
    ----------
    per_product : int
        The entries that make one whole product: all that A stores, or 1 if it stores none.
    entries : array of shape (1,)
        The count, in an array so that kernels can add to it.
    n_escapes : int
        How often A was handed to code whose products cannot be seen.
    n_clashes : int
        How often a thread began to watch the count while another did.
    watchers : list of int
        The threads that watch it.
    """

    def __init__(self, per_product: int) -> None:
        self.per_product = max(per_product, 1)
        self.entries = np.zeros(1, np.int64)
        self.n_escapes = 0
        self.n_clashes = 0
        self.watchers: list[int] = []

    def add(self, entries: int) -> None:
        """Count some multiplied entries, unless it is too late to multiply them."""
        deadline.check()
        self.entries[0] += entries

    def __reduce__(self) -> tuple[Any, ...]:
        self.n_escapes += 1  # a pickle or a deep copy of A counts for itself, from zero
        return Tally, (self.per_product,)
