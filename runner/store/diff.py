"""What differs between two sets of records, timing aside."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaugebench.numerics import checks
from gaugebench.runner.store.records import Record, Records

_TIMING_WORDS = {"time", "times", "seconds", "speedup"}
_ABSENT = "absent"

Place = tuple[str, str, str, int]


@dataclass(frozen=True)
class Difference:
    """A quantity on which two runs of one experiment, case, solver and trial disagree."""

    place: Place
    quantity: str
    first: Any
    second: Any

    def __str__(self) -> str:
        experiment, case, solver, trial = self.place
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
    rtol, atol = checks.nonnegative("rtol", rtol), checks.nonnegative("atol", atol)
    left, right = _by_place(first), _by_place(second)
    differences, compared, cut = [], 0, 0
    for place in {**left, **right}:
        a, b = left.get(place), right.get(place)
        if a is None or b is None:
            found = [("run", *(r.status if r else _ABSENT for r in (a, b)))]
        elif a.ran and b.ran and (a.cut_by_time or b.cut_by_time):
            found, cut = [], cut + 1
        else:
            found, compared = list(_disagreements(a, b, rtol, atol)), compared + 1
        differences += [Difference(place, *difference) for difference in found]
    return Comparison(differences, compared, cut)


def _by_place(records: Records) -> dict[Place, Record]:
    return {(r.experiment, r.case, r.solver, r.trial): r for r in records}


def _disagreements(a: Record, b: Record, rtol: float, atol: float) -> Iterator[tuple[Any, ...]]:
    if a.status != b.status:
        yield "status", a.status, b.status
    if not (a.ran and b.ran):
        return
    left, right = _quantities(a), _quantities(b)
    floors = {
        **{name: max(_unit(a, name), _unit(b, name)) for name in ("gap", "infeasibility")},
        "relative_gap": 1.0,
    }
    for name in {**left, **right}:
        if _TIMING_WORDS.isdisjoint(re.split(r"[^a-z]+", name.lower())):
            x, y = np.asarray(left.get(name, _ABSENT)), np.asarray(right.get(name, _ABSENT))
            if x.shape != y.shape:
                yield name, *(f"of shape {z.shape}" if z.ndim else z.item() for z in (x, y))
            elif (apart := _apart(x, y, rtol, atol, floors.get(name, 0.0))).any():
                at = np.unravel_index(apart.argmax(), apart.shape)
                yield f"{name}{[*map(int, at)] or ''}", x[at], y[at]


def _unit(record: Record, name: str) -> float:
    """Recover the scale by which the certificate made a gap or an infeasibility relative."""
    relative = record.trace.get(f"relative_{name}", [record.row.get(f"relative_{name}", 0)])[-1]
    return getattr(record, name) / relative if 0 < relative < np.inf else 0.0


def _quantities(record: Record) -> dict[str, Any]:
    names = "objective", "gap", "relative_gap", "infeasibility", "n_iter"
    fixed = {name: getattr(record, name) for name in names}
    return {**fixed, **record.parameters, **record.measurements, **record.arrays}


def _apart(x: Any, y: Any, rtol: float, atol: float, least_scale: float) -> Any:
    if not {x.dtype.kind, y.dtype.kind} <= {*"iufc"}:
        return np.asarray(x.astype(object) != y.astype(object))
    sizes = np.abs([x, y])
    scale = sizes[np.isfinite(sizes)].max(initial=0)
    tolerance = atol + rtol * max(scale, least_scale)
    return np.asarray(~np.isclose(x, y, rtol=0, atol=tolerance, equal_nan=True))
