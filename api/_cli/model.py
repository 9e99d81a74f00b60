"""From a request to its problem, and from a solution back to the user's terms."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, cast

import numpy as np

import gaugebench as gb
from gaugebench._cli import hold_out
from gaugebench._cli.request import Kind, Request
from gaugebench.datasets.design import Design, standardise
from gaugebench.datasets.files import read
from gaugebench.numerics import checks
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.certificates.duality import feasible_slopes
from gaugebench.problems.losses.linear_model import checked_weights
from gaugebench.problems.losses.row_loss import RowLoss, intercept_of

_REGRESSION = {"intercept", "standardise", "target_file", "categorical", "ridge", "row_weights"}
_PENALTY = {"weight", "fraction", "radius"}
_OPTIONS = {
    Kind.LASSO: _PENALTY | _REGRESSION | {"nonnegative"},
    Kind.LOGISTIC: _PENALTY | _REGRESSION | {"nonnegative"},
    Kind.HUBER: _PENALTY | _REGRESSION | {"nonnegative", "delta"},
    Kind.POISSON: _PENALTY | _REGRESSION | {"nonnegative"},
    Kind.MULTITASK: _PENALTY | _REGRESSION,
    Kind.LP_BALL: {"radius", "p", "nonnegative"} | _REGRESSION,
    Kind.PROJECTION: {"radius", "p"},
    Kind.MATRIX_COMPLETION: _PENALTY | {"layout"},
}
_LOSSES: dict[Kind, Any] = {
    Kind.LOGISTIC: gb.Logistic,
    Kind.HUBER: gb.Huber,
    Kind.POISSON: gb.Poisson,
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
        x, intercept = self.design.restore(dense(point), intercept_of(self.problem.loss, point))
        return {"x": x + 0.0, "intercept": intercept + 0.0}  # adding zero turns -0.0 into 0.0


def build(request: Request, held_share: float | None = None, seed: int = 0) -> Model:
    """Check the options, read the file and pose the problem, less a share of a matrix's entries."""
    if held_share is not None and request.problem is not Kind.MATRIX_COMPLETION:
        raise ValueError(f"--hold-out does not apply to {request.problem}")
    return build_all([request], held_share, seed)[0]


def build_all(
    requests: Sequence[Request], held_share: float | None = None, seed: int = 0
) -> list[Model]:
    """Pose the problems of a grid, for which the file is read and held once."""
    for request in requests:
        _check_options(request)
    source = _source(requests[0])
    if requests[0].problem is Kind.PROJECTION:
        distance = gb.SquaredDistance(read.read_vector(source))
        return [_pose(request, distance, gb.L1()) for request in requests]
    if requests[0].problem is Kind.MATRIX_COMPLETION:
        matrix, labels = read.read_entries(source)
        names = {"rows": labels[0], "columns": labels[1]} if labels else {}
        loss, held_out = gb.ObservedEntries(matrix), None
        if held_share is not None:
            loss, held_out = hold_out.split(loss, held_share, seed)
        posed = (_pose(request, loss, gb.Nuclear()) for request in requests)
        return [replace(model, names=names, held_out=held_out) for model in posed]
    return _regressions(requests, source)


def _source(request: Request) -> read.Source:
    targets: Sequence[str | None] = request.target or [None]
    if request.problem is not Kind.MULTITASK and len(set(targets)) > 1:
        print(
            f"warning: only the last --target is used: {targets[-1]}. "
            "--problem multitask fits several at once",
            file=sys.stderr,
        )
    return read.Source(
        request.file,
        targets[0 if request.problem is Kind.MULTITASK else -1],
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


def _check_options(request: Request) -> None:
    values = {name: getattr(request, name) for options in _OPTIONS.values() for name in options}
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
    for name in given & {*_PENALTY, "ridge"}:
        checks.nonnegative(f"--{name}", values[name])
    if request.delta is not None:
        checks.positive("--delta", request.delta)
    if request.problem is Kind.MULTITASK and not request.target:
        raise ValueError("multitask needs a --target for each task, or one that names a matrix")


def _regressions(requests: Sequence[Request], source: read.Source) -> list[Model]:
    """Pose a linear model for each request. Those that differ in the penalty alone share a loss."""
    first = requests[0]
    more_targets = (first.target or [])[1:] if first.problem is Kind.MULTITASK else None
    samples, target_names, weights = read.read_responses(
        source, first.problem is Kind.LOGISTIC, more_targets, first.row_weights
    )
    if weights is not None:
        weights = checked_weights(weights, len(samples.targets))
    design = Design.unchanged(samples.matrix)
    if first.standardise:
        design = standardise(samples.matrix, first.intercept, weights)

    names = {"features": samples.names} if samples.names else {}
    atoms: gb.Atoms = gb.L1(nonnegative=first.nonnegative)
    if first.problem is Kind.MULTITASK:
        names["targets"] = target_names
        n_tasks = len(target_names)
        atoms = gb.Groups(np.arange(design.scales.size * n_tasks).reshape(-1, n_tasks))

    loss_class = _LOSSES.get(first.problem, gb.LeastSquares)
    losses: dict[Any, RowLoss] = {}
    models = []
    for request in requests:
        given = {"ridge": request.ridge, "delta": request.delta}
        settings = {name: value for name, value in given.items() if value is not None}
        key = request.ridge, request.delta
        if key not in losses:
            losses[key] = loss_class(
                design.matrix,
                samples.targets,
                intercept=first.intercept,
                weights=weights,
                **settings,
            )
        loss = losses[key]
        if isinstance(loss, gb.Logistic):
            names["classes"] = loss.classes.tolist()
        posed = _pose(request, loss, atoms)
        models.append(Model(posed.problem, posed.settings | settings, names, design))
    return models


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
