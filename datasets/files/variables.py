"""Which of a file's named arrays is the matrix, and which holds the targets."""

from typing import Any

from gaugebench.datasets.files.arrays import UNNAMED, Variables
from gaugebench.datasets.files.sheets import MatrixSheet
from gaugebench.datasets.files.text import name_key

TARGET_NAMES = "target", "label", "labels", "y"

_MATRIX_NAMES = "a", "x", "m", "data", "features"


def is_vector(array: Any) -> bool:
    """Whether an array is long in one direction only."""
    return sum(n > 1 for n in array.shape) == 1


def pop_targets(variables: Variables, wanted: str | None, several: bool = False) -> MatrixSheet:
    """Remove the variable that holds the targets: one column, or with ``several`` a matrix too."""
    name = _find(variables, wanted, vector=True)
    array = variables.pop(name)
    if sum(n > 1 for n in array.shape) > 1:
        if several:
            return MatrixSheet(name, array)
        raise ValueError(f"{name} must be a vector, but its shape is {array.shape}")
    return MatrixSheet(name, array.reshape(-1, 1))


def keep_matrix(variables: Variables, wanted: str | None = None) -> None:
    """Remove every variable but the matrix."""
    for name in set(variables) - {_find(variables, wanted, vector=False)}:
        del variables[name]


def _is_matrix(array: Any) -> bool:
    return array.ndim == 2 and min(array.shape) > 1


def _find(variables: Variables, wanted: str | None, vector: bool) -> str:
    """Return the variable asked for; or the only one of its shape, of a usual name, of numbers."""
    if wanted is not None and UNNAMED not in variables:
        if wanted in variables:
            return wanted
        found = [name for name in variables if name_key(name) == name_key(wanted)]
    else:
        has_shape = is_vector if vector else _is_matrix
        found = [name for name in variables if has_shape(variables[name])] or list(variables)
        if len(found) > 1:
            usual_names = (*TARGET_NAMES, "b") if vector else _MATRIX_NAMES
            usual = [name for name in found if name_key(name) in usual_names]
            found = usual or [name for name in found if variables[name].dtype.kind in "biufc"]
    if len(found) != 1:
        held = ", ".join(f"{name} {value.shape}" for name, value in variables.items()) or "nothing"
        role = "the target: name it with --target" if vector else "the matrix: --ignore the others"
        fault = f"there is no variable {wanted!r}" if wanted else f"it is unclear which is {role}"
        raise ValueError(f"{fault}. It holds {held}")
    return found[0]
