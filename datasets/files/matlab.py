"""MATLAB's files: SciPy reads those up to version 7, and h5py those of version 7.3."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse
from scipy.io import matlab

from gaugebench.datasets.files.arrays import Variables, checked_sparse, objects
from gaugebench.datasets.files.libraries import damage, require
from gaugebench.datasets.files.limits import check_size
from gaugebench.datasets.files.text import note
from gaugebench.numerics.checks import Array

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_PLAIN_CLASSES = "double", "single", "logical", "char", "sparse", *_INTEGERS
_VERSION_4, _HDF5 = 0, 2  # as SciPy numbers the formats


def read_mat(path: Path) -> Variables:
    """Read the arrays of numbers or characters. Any other variable is refused if it is needed."""
    with path.open("rb") as file:
        with damage("MATLAB"):
            version, _ = matlab.matfile_version(file)
        variables = _read_hdf5(path) if version == _HDF5 else _read_classic(file, version)
    return {
        name: checked_sparse(name, value) if sparse.issparse(value) else value
        for name, value in variables.items()
    }


def _read_classic(file: IO[bytes], version: int) -> Variables:
    with damage("MATLAB"):
        # SciPy cannot list a file that holds a string, table or date, so each variable goes alone.
        parts = [("", file)] if version == _VERSION_4 else matlab.varmats_from_mat(file)
    variables = {}
    for _, part in parts:
        for name, shape, kind in _list_variables(part):
            if kind in _PLAIN_CLASSES:
                # A sparse matrix's entries can be counted only once it is loaded.
                check_size(name, shape, stored=0 if kind in ("sparse", "logical") else None)
                with damage("MATLAB"):
                    loaded = matlab.loadmat(part, variable_names=[name], spmatrix=False)
                variables[name] = loaded[name]
            else:
                variables[name] = objects(shape)
    return variables


def _list_variables(part: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    with damage("MATLAB"):
        try:
            listed = matlab.whosmat(part)
        except TypeError:  # such an object has no shape
            note("passed over a MATLAB string, table, date or other object")
            return []
    return [variable for variable in listed if variable[0] != "__function_workspace__"]


def _read_hdf5(path: Path) -> Variables:
    h5py = require("h5py", "MATLAB 7.3")
    with damage("MATLAB"):
        file = h5py.File(path, "r", locking=False)
    with file:
        with damage("MATLAB"):
            # Names such as #refs# hold the contents of cells. A link could lead to another file.
            own = [name for name in file if type(file.get(name, getlink=True)) is h5py.HardLink]
            nodes = {name: file[name] for name in own if not name.startswith("#")}
        return {name: _hdf5_variable(name, node) for name, node in nodes.items()}


def _hdf5_variable(name: str, node: Any) -> Any:
    """HDF5 lists the axes in the reverse of MATLAB's order."""
    kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
    is_group = not hasattr(node, "shape")
    if "MATLAB_sparse" in node.attrs:
        return _hdf5_sparse(name, node)
    if is_group or kind not in _PLAIN_CLASSES or "MATLAB_object_decode" in node.attrs:
        return objects((1, 1))
    if node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    values = _hdf5_array(name, node).T
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in values.reshape(len(values), -1)])
    return values


def _hdf5_sparse(name: str, group: Any) -> sparse.csc_array:
    """The group holds compressed columns, and only their starts if every entry is zero."""
    parts = {part: _hdf5_array(name, group[part], True) for part in group}
    with damage("MATLAB"):
        starts = parts["jc"].astype(np.int64)
        rows = parts.get("ir", np.empty(0)).astype(np.int64)
        shape = int(group.attrs["MATLAB_sparse"]), starts.size - 1
        return sparse.csc_array((parts.get("data", np.empty(0)), rows, starts), shape)


def _hdf5_array(name: str, dataset: Any, is_part: bool = False) -> Array:
    check_size(name, () if is_part else dataset.shape[::-1], dataset.size)
    with damage("MATLAB"):
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{name} is stored in another file")
        values = np.asarray(dataset)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values
