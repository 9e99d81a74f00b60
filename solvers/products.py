"""The count of a solver's products with A and its adjoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import get_ident

from gaugebench.numerics import checks
from gaugebench.numerics.tally import Tally
from gaugebench.problems.losses.base import Loss
from gaugebench.problems.losses.row_loss import RowLoss


class ProductCounter:
    """Reads the tally of a loss's A during one solve, as a context manager.

    A wrong count is worse than none, so the count is unknown if the loss has no A, if the solver
    took the stored matrix and does not say what it did with it, or if two threads solve at once.
    """

    def __init__(self, loss: Loss) -> None:
        tally = loss.operator.tally if isinstance(loss, RowLoss) else None
        self._has_matrix = tally is not None
        self._tally = tally or Tally(1)
        self._declared = 0.0
        self.is_declared = False
        # What the tally holds that is not this solver's.
        self._other_entries = int(self._tally.entries[0])
        self._other_escapes = self._tally.n_escapes
        self._other_clashes = self._tally.n_clashes

    def __enter__(self) -> "ProductCounter":
        self._tally.watchers.append(get_ident())
        if len(set(self._tally.watchers)) > 1:
            self._tally.n_clashes += 1
        return self

    def __exit__(self, *error: object) -> None:
        self._tally.watchers.remove(get_ident())

    def declare(self, products: float) -> None:
        """Add products that the solver made by its own means, and trust it to declare them all."""
        self._declared += checks.nonnegative("Step.products", products)
        self.is_declared = True

    def read(self) -> float | None:
        """Return the products so far, or None if they are unknown."""
        tally = self._tally
        if tally.n_clashes > self._other_clashes:
            return None
        seen = (int(tally.entries[0]) - self._other_entries) / tally.per_product
        if self.is_declared:
            return seen + self._declared
        has_escaped = tally.n_escapes > self._other_escapes
        return seen if self._has_matrix and not has_escaped else None

    @contextmanager
    def discarded(self) -> Iterator[None]:
        """Forget, at the end of a block, whatever it did with A."""
        entries, escapes = int(self._tally.entries[0]), self._tally.n_escapes
        try:
            yield
        finally:
            self._other_entries += int(self._tally.entries[0]) - entries
            self._other_escapes += self._tally.n_escapes - escapes
