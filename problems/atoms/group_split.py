"""A point held as one piece for each group, which bounds its gauge without a search."""

from gaugebench.numerics.checks import Array, frozen
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.atoms.combinations import GaugeBounded


class GroupSplit(GaugeBounded):
    """The sum of one vector on each group, so that the sum of their norms is at least its gauge.

    The point is computed from the pieces, and so is the bound. A poor split can thus only
    overstate the objective, and no solver can claim a gauge that its point does not have.

    Parameters
    ----------
    atoms : Groups
    latent : array
        The pieces, one after another.
    shape : tuple of int
        The shape of the point.
    """

    def __init__(self, atoms: Blocks, latent: Array, shape: tuple[int, ...]) -> None:
        self._owner = atoms
        self._point = frozen(atoms.synthesise(latent, shape))
        self._level = float(atoms.block_norms(latent).sum())
