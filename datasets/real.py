"""The real data sets as read-only arrays, read from the cache once in each process.

Nothing here downloads: a data set that has not been fetched raises `MissingData`.
"""

import gzip
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.datasets.catalogue import DATASETS
from gaugebench.datasets.download import locate
from gaugebench.numerics.checks import Array, frozen

_DOROTHEA_FEATURES = 100_000


class Split(NamedTuple):
    """Samples in rows, with labels -1 and +1."""

    train: Any
    train_labels: Array
    test: Any
    test_labels: Array


@cache
def set12() -> dict[str, Array]:
    """Return the images "01" to "12", with grey levels in [0, 1]."""
    from skimage.io import imread

    folder = locate("set12")
    paths = [folder / file for file in DATASETS["set12"].hashes]
    return {path.stem: frozen(imread(path) / 255) for path in paths}


@cache
def mnist_pair(a: int = 4, b: int = 9) -> Split:
    """Return the digits a (label -1) and b (label +1) as rows of 784 pixels in [0, 1]."""
    if a == b or not {a, b} <= set(range(10)):
        raise ValueError(f"a and b must be two different digits, got {a!r} and {b!r}")
    folder = locate("mnist")

    def part(prefix: str) -> tuple[Array, Array]:
        digits = _read_idx(folder / f"{prefix}-labels-idx1-ubyte.gz")
        images = _read_idx(folder / f"{prefix}-images-idx3-ubyte.gz").reshape(digits.size, -1)
        chosen = (digits == a) | (digits == b)
        return frozen(images[chosen] / 255), frozen(np.where(digits[chosen] == b, 1.0, -1.0))

    return Split(*part("train"), *part("t10k"))


@cache
def dorothea() -> Split:
    """Return Dorothea in compressed columns; ``test`` is the split published as "valid"."""
    folder = locate("dorothea")

    def part(split: str) -> tuple[sparse.csc_array, Array]:
        lines = (folder / f"dorothea_{split}.data").read_text("ascii").splitlines()
        # A line lists, counting from 1, the features of one sample that are 1. The others are 0.
        rows = [np.fromstring(line, np.int32, sep=" ") - 1 for line in lines]
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        entries = np.ones(starts[-1]), np.concatenate(rows), starts
        matrix = sparse.csr_array(entries, (len(rows), _DOROTHEA_FEATURES)).tocsc()
        for array in matrix.data, matrix.indices, matrix.indptr:
            array.flags.writeable = False
        return matrix, frozen(np.loadtxt(folder / f"dorothea_{split}.labels"))

    return Split(*part("train"), *part("valid"))


def _read_idx(path: Path) -> Array:
    """Read an IDX file of bytes: a magic number that ends in the rank, the shape, the entries."""
    content = gzip.decompress(path.read_bytes())
    n_dimensions = content[3]
    shape = np.frombuffer(content, ">u4", count=n_dimensions, offset=4)
    return np.frombuffer(content, np.uint8, offset=4 + shape.nbytes).reshape(shape)
