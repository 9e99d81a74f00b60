"""What differs between two sets of records, time and memory aside."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaugebench.numerics import checks
from gaugebench.runner.store import solution
from gaugebench.runner.store.records import Record, Records

_MACHINE_WORDS = {"time", "times", "seconds", "speedup", "memory"}  # in names that are no results
_ABSENT = "absent"

RunName = tuple[str, str, str, int]  # experiment, case, solver, trial


@dataclass(frozen=True)
class Difference:
    """A quantity on which two runs of one experiment, case, solver and trial disagree."""

    run: RunName
    quantity: str
    first: Any
    second: Any

    def __str__(self) -> str:
        experiment, case, solver, trial = self.run
        where = f"{experiment}, {case}, {solver}, trial {trial}"
        return f"{where}: {self.quantity} {self.first} -> {self.second}"


@dataclass(frozen=True)
class Comparison:
    """The differences, how many runs were compared, and how many a time limit kept from that."""

    differences: list[Difference]
    compared: int
    cut_by_time: int


def compare_records(
    first: Records, second: Records, rtol: float = 1e-6, atol: float = 0.0
) -> Comparison:
    """Compare runs by name.

    Numbers agree if they are within ``atol`` plus ``rtol`` of their scale, which is the larger of
    the two in size; for an array, its largest entry. Gaps and infeasibilities may be all
    rounding, so they are measured against the scale that their certificate uses.
    """
    rtol = checks.nonnegative("rtol", rtol)
    atol = checks.nonnegative("atol", atol)
    left, right = _by_name(first), _by_name(second)
    differences = []
    compared = cut_by_time = 0
    for run in left | right:
        a, b = left.get(run), right.get(run)
        if a is None or b is None:
            first_status = a.status if a else _ABSENT
            second_status = b.status if b else _ABSENT
            differences.append(Difference(run, "run", first_status, second_status))
        elif a.ran and b.ran and (a.cut_by_time or b.cut_by_time):
            cut_by_time += 1
        else:
            compared += 1
            differences += _differences(run, a, b, rtol, atol)
    return Comparison(differences, compared, cut_by_time)


def _by_name(records: Records) -> dict[RunName, Record]:
    return {(r.experiment, r.case, r.solver, r.trial): r for r in records}


def _differences(
    run: RunName, a: Record, b: Record, rtol: float, atol: float
) -> Iterator[Difference]:
    if a.status != b.status:
        yield Difference(run, "status", a.status, b.status)
    if not (a.ran and b.ran):
        return
    left, right = _quantities(a), _quantities(b)
    if not np.isnan([a.products, b.products]).any():  # a record need not have a count
        left.setdefault("products", a.products)
        right.setdefault("products", b.products)
    least_scales = {"relative_gap": 1.0}
    for name in "gap", "infeasibility":
        least_scales[name] = max(_certificate_scale(a, name), _certificate_scale(b, name))
    for name in left | right:
        if _MACHINE_WORDS.intersection(re.split(r"[^a-z]+", name.lower())):
            continue
        x = np.asarray(left.get(name, _ABSENT))
        y = np.asarray(right.get(name, _ABSENT))
        if x.shape != y.shape:
            yield Difference(run, name, _shape_or_value(x), _shape_or_value(y))
            continue
        differing = _differing_entries(x, y, rtol, atol, least_scales.get(name, 0.0))
        if differing.any():
            index = np.argwhere(differing)[0].tolist()  # of the first; empty for a scalar
            quantity = f"{name}{index}" if index else name
            yield Difference(run, quantity, x[tuple(index)], y[tuple(index)])


def _shape_or_value(array: Any) -> Any:
    return f"of shape {array.shape}" if array.ndim else array.item()


def _certificate_scale(record: Record, name: str) -> float:
    """Recover the scale by which the certificate made a gap or an infeasibility relative."""
    column = f"relative_{name}"
    relative = record.trace[column][-1] if column in record.trace else record.row.get(column, 0)
    return getattr(record, name) / relative if 0 < relative < np.inf else 0.0


def _quantities(record: Record) -> dict[str, Any]:
    names = "objective", "gap", "relative_gap", "infeasibility", "n_iter"
    fixed = {name: getattr(record, name) for name in names}
    # Not every record of `compare` has its solution, and a matrix's factors are not unique.
    arrays = {name: array for name, array in record.arrays.items() if name not in solution.NAMES}
    return {**fixed, **record.parameters, **record.measurements, **arrays}


def _differing_entries(x: Any, y: Any, rtol: float, atol: float, least_scale: float) -> Any:
    if x.dtype.kind not in "iufc" or y.dtype.kind not in "iufc":  # text and booleans must be equal
        return np.asarray(x.astype(object) != y.astype(object))
    sizes = np.abs([x, y])
    scale = sizes[np.isfinite(sizes)].max(initial=0)
    tolerance = atol + rtol * max(scale, least_scale)
    return np.asarray(~np.isclose(x, y, rtol=0, atol=tolerance, equal_nan=True))
