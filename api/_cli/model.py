"""From a request to its problem, and from a solution back to the user's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, cast

import numpy as np
from scipy import sparse

import gaugebench as gb
from gaugebench._cli import hold_out
from gaugebench._cli.request import Kind, Request
from gaugebench.datasets.design import Design, Intercept, prepare
from gaugebench.datasets.files import read
from gaugebench.numerics import checks
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.losses.row_loss import RowLoss

_REGRESSION = {"intercept", "standardise", "target_file", "categorical"}
_PENALTY = {"weight", "fraction", "radius"}
_OPTIONS = {
    Kind.LASSO: _PENALTY | _REGRESSION,
    Kind.LOGISTIC: _PENALTY | _REGRESSION,
    Kind.LP_BALL: {"radius", "p"} | _REGRESSION,
    Kind.PROJECTION: {"radius", "p"},
    Kind.MATRIX_COMPLETION: _PENALTY | {"layout"},
}
_LARGEST_DENSE = 10**7  # entries of a completed matrix that is reported in full


@dataclass(frozen=True, eq=False)
class Model:
    """A problem, the settings that define it, and the names that the file gives to its parts."""

    problem: gb.Problem
    settings: dict[str, float]
    names: dict[str, list[Any]] = field(default_factory=dict)
    design: Design | None = None
    held_out: gb.ObservedEntries | None = None

    def errors(self, point: Point) -> dict[str, float]:
        """Return the errors on the entries that were held out, if any were, and on the others."""
        if self.held_out is None:
            return {}
        return hold_out.errors(cast(RowLoss, self.problem.loss), self.held_out, point)

    def solution(self, point: Point, multiply_out: bool = True) -> dict[str, Any]:
        """Return x on the user's scale, with the intercept if the problem can have one."""
        if isinstance(point, LowRank) and (not multiply_out or prod(point.shape) > _LARGEST_DENSE):
            return {"x": {"left": point.left * point.weights, "right": point.right}}
        if self.design is None:
            return {"x": dense(point)}
        x, intercept = self.design.restore(dense(point))
        return {"x": x + 0.0, "intercept": intercept + 0.0}  # adding zero turns -0.0 into 0.0


def build(request: Request, held_share: float | None = None, seed: int = 0) -> Model:
    """Check the options, read the file and pose the problem, less a share of a matrix's entries."""
    _check_options(request)
    if held_share is not None and request.problem is not Kind.MATRIX_COMPLETION:
        raise ValueError(f"--hold-out does not apply to {request.problem}")
    source = read.Source(
        request.file,
        request.target,
        request.target_file,
        request.ignore or (),
        request.encoding,
        request.decimal,
        request.header,
        request.sheet,
        request.categorical or (),
        request.drop_incomplete,
        request.layout,
    )
    if request.problem is Kind.PROJECTION:
        return _pose(request, gb.SquaredDistance(read.read_vector(source)), gb.L1())
    if request.problem is Kind.MATRIX_COMPLETION:
        matrix, labels = read.read_entries(source)
        names = {"rows": labels[0], "columns": labels[1]} if labels else {}
        loss, held_out = gb.ObservedEntries(matrix), None
        if held_share is not None:
            loss, held_out = hold_out.split(loss, held_share, seed)
        return replace(_pose(request, loss, gb.Nuclear()), names=names, held_out=held_out)
    return _regression(request, read.read_samples(source, request.problem is Kind.LOGISTIC))


def build_all(requests: Sequence[Request]) -> list[Model]:
    """Pose the problems of a grid. They share one loss, so the file is read and held once."""
    for request in requests:
        _check_options(request)
    first = build(requests[0])
    loss, atoms = cast(RowLoss, first.problem.loss), first.problem.atoms
    others = [_pose(request, loss, atoms) for request in requests[1:]]
    return [first, *(replace(first, problem=m.problem, settings=m.settings) for m in others)]


def _check_options(request: Request) -> None:
    values = {
        name: getattr(request, name) for name in sorted({"p", "layout", *_PENALTY, *_REGRESSION})
    }
    given = {name for name, value in values.items() if value is not None and value is not False}
    inapplicable = sorted(given - _OPTIONS[request.problem])
    if inapplicable:
        raise ValueError(
            f"--{inapplicable[0].replace('_', '-')} does not apply to {request.problem}"
        )
    if len(given & _PENALTY) > 1:
        raise ValueError("give only one of --weight, --fraction and --radius")
    if "p" in _OPTIONS[request.problem] and request.radius is None:
        raise ValueError(f"{request.problem} needs --radius, the bound on sum |x|^p")
    for name in given & _PENALTY:
        checks.nonnegative(f"--{name}", values[name])


def _regression(request: Request, samples: read.Samples) -> Model:
    squared = request.problem is not Kind.LOGISTIC
    intercept: Intercept = "none"
    if request.intercept:
        # Centred sparse data is an implicit operator, which coordinate methods cannot use.
        by_coordinates = request.problem is Kind.LASSO and sparse.issparse(samples.matrix)
        intercept = "eliminated" if squared and not by_coordinates else "column"
    design = prepare(samples.matrix, samples.targets, intercept, request.standardise, squared)
    loss_class = gb.LeastSquares if squared else gb.Logistic
    loss = loss_class(design.matrix, design.targets)
    names = {"features": samples.names} if samples.names else {}
    if isinstance(loss, gb.Logistic):
        names["classes"] = loss.classes.tolist()
    return replace(_pose(request, loss, design.atoms), names=names, design=design)


def _pose(request: Request, loss: RowLoss, atoms: gb.Atoms) -> Model:
    """Add the penalty or the constraint that the request asks for."""
    if request.radius is not None and "p" in _OPTIONS[request.problem]:
        p = 0.5 if request.p is None else request.p
        problem = gb.Problem(loss, gb.Ball(request.radius), atoms, gb.Lp(p))
        return Model(problem, {"radius": request.radius, "p": p})
    if request.radius is not None:
        return Model(gb.Problem(loss, gb.Ball(request.radius), atoms), {"radius": request.radius})
    weight = request.weight
    if weight is None:
        slopes = feasible_slopes(loss, atoms, np.zeros(loss.operator.n_rows, loss.dtype))
        fraction = 0.1 if request.fraction is None else request.fraction
        least_giving_zero = atoms.support(loss.operator.adjoint(-slopes))
        weight = fraction * least_giving_zero
    return Model(gb.Problem(loss, gb.Linear(weight), atoms), {"weight": weight})
