"""The formats that hold whole arrays: .npy, .npz and Matrix Market."""

import io
import re
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from scipy import io as scipy_io
from scipy import sparse

from gaugebench.datasets.files.libraries import damage
from gaugebench.datasets.files.limits import MAX_ENTRIES, check_size
from gaugebench.numerics.checks import Array

Variables = dict[str, Any]
UNNAMED = "the matrix"  # what messages call an array that has no name in its file
_MAX_NPZ_BYTES = 16 * MAX_ENTRIES  # a complex number takes 16

_ENTRY = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|[+-]?(?:nan|inf)", re.IGNORECASE)


def read_npy(path: Path) -> Variables:
    """Read a NumPy array."""
    with path.open("rb") as file:
        return {UNNAMED: _read_array(UNNAMED, file)}


def read_npz(path: Path) -> Variables:
    """Read named NumPy arrays, or the one matrix of ``scipy.sparse.save_npz``."""
    with damage(".npz"):
        archive = ZipFile(path)
    with archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_NPZ_BYTES:
            raise ValueError(f"it is too large: the limit is {_MAX_NPZ_BYTES:,} bytes unpacked")
        if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            with damage("sparse .npz"):
                matrix = sparse.load_npz(path)
            return {UNNAMED: checked_sparse(UNNAMED, matrix)}
        variables = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                name = member.removesuffix(".npy")
                with archive.open(member) as file:
                    variables[name] = _read_array(name, file)
        return variables


def parse_matrix_market(text: str) -> Variables:
    """Read a Matrix Market matrix; the coordinate form stays sparse."""
    banner, _, rest = text.lstrip().partition("\n")
    banner = re.sub("(unsigned-)?integer", "real", " ".join(banner.lower().split()[1:]))
    n_words = 2 if "coordinate" in banner else 0  # the row and the column
    if "pattern" not in banner:
        n_words += 2 if "complex" in banner else 1  # the value
    banner_line = text[: text.index("%")].count("\n") + 1
    lines: list[str] = []  # the matrix's size, then its entries
    for number, line in enumerate(rest.split("\n"), banner_line + 1):
        words = line.partition("%")[0].split()
        if not words:
            continue
        # SciPy reads as much of an entry as it can, so 1,5 would pass for 1.
        if lines and (len(words) != n_words or not all(map(_ENTRY.fullmatch, words))):
            place = f" (row {words[0]}, column {words[1]})" if 1 < len(words) <= n_words else ""
            raise ValueError(f"line {number}{place} must hold {n_words} numbers: {line[:60]!r}")
        lines.append(" ".join(word.removeprefix("+") for word in words))
    content = "\n".join([f"%%MatrixMarket {banner}", *lines, ""]).encode()
    with damage("Matrix Market"):
        n_rows, n_columns, stored = scipy_io.mminfo(io.BytesIO(content))[:3]
    check_size(UNNAMED, (n_rows, n_columns), stored)
    with damage("Matrix Market"):
        return {UNNAMED: scipy_io.mmread(io.BytesIO(content), spmatrix=False)}


def _read_array(name: str, file: IO[bytes]) -> Array:
    with damage(".npy"):
        version = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    check_size(name, shape)
    if dtype.hasobject:
        return objects(shape)
    with damage(".npy"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def objects(shape: tuple[int, ...]) -> Array:
    """Stand in for an array of objects, which is left unread and refused if it is needed."""
    return np.broadcast_to(np.array(None), shape)


def checked_sparse(name: str, matrix: Any) -> sparse.coo_array:
    """Refuse a sparse matrix that is too large, or whose indices lie outside it."""
    check_size(name, matrix.shape, matrix.nnz)
    with damage("sparse matrix"):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return sparse.coo_array(matrix)
