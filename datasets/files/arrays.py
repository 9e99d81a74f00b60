"""The formats that hold whole arrays: .npy, .npz, MATLAB and Matrix Market."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from scipy import io as scipy_io
from scipy import sparse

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
    with _damage(".npz"):
        archive = ZipFile(path)
    with archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_NPZ_BYTES:
            raise ValueError(f"it is too large: the limit is {_MAX_NPZ_BYTES:,} bytes unpacked")
        if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            with _damage("sparse .npz"):
                matrix = sparse.load_npz(path)
            return {UNNAMED: _checked_sparse(UNNAMED, matrix)}
        variables = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                name = member.removesuffix(".npy")
                with archive.open(member) as file:
                    variables[name] = _read_array(name, file)
        return variables


def read_mat(path: Path) -> Variables:
    """Read the variables of a MATLAB file up to version 7; rows become vectors."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError("MATLAB's version 7.3 is not read: save it with save(..., '-v7')")
        with _damage("MATLAB"):
            listed = scipy_io.whosmat(file)
        for name, shape, kind in listed:
            # A sparse matrix's entries can be counted only once it is loaded.
            check_size(name, shape, stored=0 if kind in ("sparse", "logical") else None)
        plain = [name for name, _, kind in listed if kind not in ("cell", "struct", "object")]
        with _damage("MATLAB"):
            loaded = scipy_io.loadmat(file, variable_names=plain, spmatrix=False)
    variables = {}
    for name, shape, _ in listed:
        value = loaded[name] if name in plain else _objects(shape)
        variables[name] = _checked_sparse(name, value) if sparse.issparse(value) else value
    return variables


def parse_matrix_market(text: str) -> Variables:
    """Read a Matrix Market matrix; the coordinate form stays sparse."""
    banner, _, rest = text.lstrip().partition("\n")
    banner = " ".join(banner.lower().split()[1:]).replace("integer", "real")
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
    with _damage("Matrix Market"):
        n_rows, n_columns, stored = scipy_io.mminfo(io.BytesIO(content))[:3]
    check_size(UNNAMED, (n_rows, n_columns), stored)
    with _damage("Matrix Market"):
        return {UNNAMED: scipy_io.mmread(io.BytesIO(content), spmatrix=False)}


def _read_array(name: str, file: IO[bytes]) -> Array:
    with _damage(".npy"):
        version = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    check_size(name, shape)
    if dtype.hasobject:
        return _objects(shape)
    with _damage(".npy"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _objects(shape: tuple[int, ...]) -> Array:
    """Stand in for an array of objects, which is left unread and refused if it is needed."""
    return np.broadcast_to(np.array(None), shape)


def _checked_sparse(name: str, matrix: Any) -> sparse.coo_array:
    check_size(name, matrix.shape, matrix.nnz)
    with _damage("sparse matrix"):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return sparse.coo_array(matrix)


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The libraries raise errors of many types for a file that is cut off or of another format."""
    try:
        yield
    except FileNotFoundError:
        raise
    except Exception as error:
        raise ValueError(f"it is not a sound {kind} file: {error}") from None
