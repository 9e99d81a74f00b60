"""A picture of a chess board whose three layers are known."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gaugebench.numerics.checks import Array

# Each silhouette is its half-width at evenly spaced heights, in hundredths of a square.
_FOOT = (24, 24, 17)
_SILHOUETTES = {
    "pawn": (*_FOOT, 12, 8, 6, 5, 12, 6, 11, 12, 9, 0, 0, 0, 0, 0),
    "rook": (*_FOOT, 14, 13, 12, 12, 12, 12, 12, 13, 19, 19, 19, 0, 0, 0),
    "bishop": (*_FOOT, 11, 7, 6, 5, 14, 7, 11, 13, 12, 8, 3, 5, 0, 0),
    "queen": (*_FOOT, 13, 10, 8, 7, 6, 6, 14, 7, 10, 14, 19, 5, 5, 0),
    "king": (*_FOOT, 13, 10, 8, 7, 7, 15, 8, 12, 15, 3, 3, 11, 3, 3),
}


class ChessPicture(NamedTuple):
    """The layers of a grey picture: of rank one, sparse, and sparse in the cosine basis."""

    board: Array
    pieces: Array
    noise: Array


def chess_picture(side: int, n_waves: int, rng: np.random.Generator) -> ChessPicture:
    """Draw five white and five black pieces on random squares, under ``n_waves`` cosine waves.

    Black is -0.5 and white 0.5. Mid-grey must be zero: a constant is both a rank-one matrix and a
    cosine, so no method could tell whose it is. The noise has a root mean square of 0.1, and its
    waves lie in the lowest quarter of the frequencies, where the eye can see them.
    """
    # Along one side: the square that each pixel's centre lies in, and how far into it.
    squares, within = np.divmod((np.arange(side) + 0.5) * 8 / side, 1)
    board = 0.15 * (-1) ** np.add.outer(squares, squares)

    pieces = np.zeros((side, side))
    places = iter(rng.permutation(64))
    for shade in -0.5, 0.5:
        for silhouette in _SILHOUETTES.values():
            row, column = divmod(next(places), 8)
            heights = np.linspace(0.1, 0.9, len(silhouette))
            half_widths = np.interp(1 - within, heights, silhouette, left=0, right=0) / 100
            inside = np.abs(within - 0.5) < half_widths[:, None]
            inside &= np.outer(squares == row, squares == column)
            pieces[inside] = shade - board[inside]

    spectrum = np.zeros((side // 4, side // 4))
    amplitudes = rng.choice([-0.1, 0.1], n_waves) * side / np.sqrt(n_waves)
    spectrum.flat[rng.choice(spectrum.size, n_waves, replace=False)] = amplitudes
    return ChessPicture(board, pieces, fft.idctn(spectrum, s=(side, side), norm="ortho"))
