"""`gaugebench solve --path`: a progress bar, then a table, the coefficients and their plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from gaugebench import _path
from gaugebench._cli.model import Model
from gaugebench._cli.request import Kind, Request
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import SparsePoint, nonzeros, side_by_side
from gaugebench.reports import progress, terminal
from gaugebench.reports.formats import to_csv
from gaugebench.reports.tables import Table, count_statuses
from gaugebench.solvers.base import Solver
from gaugebench.solvers.path import N_WEIGHTS, path_weights, solve_path

_PLOT_FORMATS = ".png", ".pdf", ".svg"
_NO_PATH = Kind.LP_BALL, Kind.PROJECTION, Kind.MATRIX_COMPLETION


def check(request: Request, plot: Path | None) -> None:
    """Refuse, before the file is read, what does not go with a path."""
    if request.problem in _NO_PATH:
        raise ValueError(f"--path needs a penalised regression, which {request.problem} is not")
    if request.radius is not None:
        raise ValueError("--path varies the penalty's weight, so it takes no --radius")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}, got {plot}")
    if plot and (plot.is_dir() or not plot.parent.is_dir()):
        raise ValueError(f"--plot needs a file in a folder that exists, got {plot}")


def default_plot(request: Request) -> Path:
    """Return a file in the current folder, named after the data, that does not exist yet."""
    stem = f"{Path(request.file).stem}-path"
    plot, number = Path(f"{stem}.png"), 1
    while plot.exists():
        number += 1
        plot = Path(f"{stem}-{number}.png")
    return plot


@dataclass(frozen=True, eq=False)
class Fitted:
    """A path in the user's terms: a table with the intercepts, and each x on the data's scale."""

    table: pd.DataFrame
    points: list[SparsePoint]
    names: Sequence[str]
    solver: str

    def as_json(self) -> dict[str, Any]:
        """Return an entry for each weight, with the nonzeros of its x."""
        rows = self.table.to_dict("records")
        for row, x in zip(rows, self.points, strict=True):
            row.update(indices=x.places, values=x.values)
        return {"solver": self.solver, "shape": self.points[0].shape, "path": rows}

    def print_table(self) -> None:
        """Print a row for each weight."""
        shown = self.table.drop(columns=["gap_kind", "time", "products"])
        shown = shown.rename(columns={"relative_gap": "relative gap"})
        formats = {"relative gap": ".0e"}
        terminal.print_table(Table(shown, f"The path by {self.solver}.", formats))

    def finish(self, coefficients: Path | None, plot: Path | None) -> None:
        """Write the files that are asked for, and say if any point is not certified."""
        if coefficients:
            self._write_coefficients(coefficients)
        if plot:
            self._plot(plot)
            terminal.say(f"The coefficients are plotted in {plot}", stderr=True)
        missed = self.table["status"][self.table["status"] != "converged"]
        if missed.size:
            where = f"{missed.size} of {len(self.table)} weights"
            terminal.warn(f"{self.solver} did not reach --tol at {where}: {count_statuses(missed)}")
        if (missed == "diverged").any():
            raise typer.Exit(1)

    def _write_coefficients(self, file: Path) -> None:
        """Write a row for each weight, and a column for each coefficient that is ever nonzero."""
        matrix = side_by_side(self.points)
        used = np.unique(matrix.indices)
        values = pd.DataFrame(matrix[used].toarray().T)
        leading = self.table.filter(regex="^(weight|intercept.*)$")
        header = [f"({name})" for name in leading] + [self.names[j] for j in used]
        # The names are a row of their own, since two columns may share one.
        body = pd.concat([leading, values], axis=1).to_csv(
            index=False, header=False, lineterminator="\n"
        )
        names = to_csv(pd.DataFrame([header])).partition("\n")[2]
        file.write_text(names + body, "utf-8", newline="")

    def _plot(self, file: Path) -> None:
        """Save the coefficients against the weight."""
        from gaugebench.reports.coefficients import coefficient_plot  # Matplotlib loads slowly

        weights = self.table["weight"].to_numpy()
        coefficient_plot(weights, side_by_side(self.points), self.names).savefig(file, dpi=200)


def fit(request: Request, model: Model, solver: Solver | None, **limits: Any) -> Fitted:
    """Solve the path; ``limits`` are tol, max_iter and max_time."""
    weights = _weights(request, model)
    with progress.counter("weights", weights.size) as show:
        results = solve_path(model.problem, weights, solver, **limits, progress=show)
    table = _path.Path(weights, results).table
    points, intercepts = [], []
    for result in results:
        solution = model.solution(result.point)
        points.append(nonzeros(solution["x"]))
        intercepts.append(np.atleast_1d(solution["intercept"]))
    if request.intercept:
        columns = np.transpose(intercepts)
        for k, column in enumerate(columns):
            table.insert(2 + k, f"intercept {k + 1}" if len(columns) > 1 else "intercept", column)
    return Fitted(table, points, _names(model), results[-1].solver)


def _weights(request: Request, model: Model) -> Array:
    """Return the default weights, or as many that end at --weight or --fraction."""
    default = path_weights(model.problem)
    if request.weight is None and request.fraction is None:
        return default
    first, last = default[0], model.settings["weight"]
    if not 0 < last < first:
        raise ValueError(
            f"with --path, --weight or --fraction sets the last weight, which must be above 0 and "
            f"below {first:g}, the least that gives zero; it is {last:g}"
        )
    return np.geomspace(first, last, N_WEIGHTS)


def _names(model: Model) -> list[str]:
    """Name each entry of the flattened x after its feature, and its target among several."""
    n_features, *n_targets = model.solution(model.problem.loss.origin())["x"].shape
    features = [str(name) for name in model.names.get("features") or range(1, n_features + 1)]
    if not n_targets:
        return features
    targets = model.names.get("targets") or range(1, n_targets[0] + 1)
    return [f"{feature}: {target}" for feature in features for target in targets]
