"""`gaugebench solve`."""

import json
import sys
from contextlib import redirect_stdout
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from gaugebench._cli import grid
from gaugebench._cli.options import Plugins
from gaugebench._cli.plugins import load_solvers
from gaugebench._cli.request import MaxIter, MaxTime, Request, Tolerance, takes_request

if TYPE_CHECKING:
    from gaugebench._cli.model import Model
    from gaugebench.solvers.result import Result

_MOST_SHOWN = 20  # entries of x, without --json


@takes_request
def command(
    request: Request,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver", metavar="NAME", help="name or name[option=value]. [default: the best]"
        ),
    ] = None,
    plugins: Plugins = None,
    tol: Tolerance = 1e-8,
    max_iter: MaxIter = None,
    max_time: MaxTime = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the whole result as JSON.")
    ] = False,
    coefficients_file: Annotated[
        Path | None,
        typer.Option("--coefficients", metavar="FILE", help="Write x, with its names, as CSV."),
    ] = None,
    hold_out: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Keep back this share of a matrix's entries; report the error.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Which entries --hold-out draws.")] = 0,
    whole_path: Annotated[
        bool,
        typer.Option(
            "--path", help="Solve at 100 weights, down to --fraction (by default 0.01) or --weight."
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The plot of --path. [default: named after the data]"),
    ] = None,
) -> None:
    """Solve a problem on your own data."""
    import gaugebench as gb
    from gaugebench._cli import coefficients
    from gaugebench._cli.model import build
    from gaugebench.solvers import registry

    if coefficients_file:
        coefficients.check_destination(coefficients_file, [request.file, request.target_file])
    if whole_path:
        from gaugebench._cli import path

        path.check(request, plot)
    elif plot:
        raise ValueError("--plot needs --path")
    limits: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "max_time": max_time}
    with redirect_stdout(sys.stderr):  # what a plugin prints must not spoil the result
        load_solvers(plugins)
        specs = [spec for given in solvers or () for spec in registry.expand(given)]
        solver = grid.last("solver", specs)
        method = None if solver is None else registry.create(solver)
        model = build(request, hold_out, seed)
        if whole_path:
            fitted = path.fit(request, model, method, **limits)
        else:
            result = gb.solve(model.problem, method, **limits)
    if not whole_path:
        _report(request, model, result, as_json, coefficients_file)
    elif as_json:
        print(json.dumps(_for_json({**model.names, **fitted.as_json()}), allow_nan=False))
        fitted.finish(coefficients_file, plot)
    else:
        fitted.print_table()
        fitted.finish(coefficients_file, plot or path.default_plot(request))


def _report(
    request: Request,
    model: "Model",
    result: "Result",
    as_json: bool,
    coefficients_file: Path | None,
) -> None:
    """Print a single solve, and write its coefficients."""
    import gaugebench as gb
    from gaugebench._cli import coefficients

    certificate = result.certificate
    summary = {
        "status": str(result.status),
        "objective": result.objective,
        "gap": certificate.gap,
        "relative_gap": certificate.relative_gap,
        "gap_kind": certificate.kind,
        "infeasibility": certificate.infeasibility,
        "solver": result.solver,
        "n_iter": result.n_iter,
        "time": result.time,
        **({} if result.timing == "cumulative" else {"timing": result.timing}),
        **model.settings,
        **model.errors(result.point),
    }
    solution = model.solution(result.point, multiply_out=as_json or bool(coefficients_file))
    if as_json:
        print(json.dumps(_for_json({**summary, **model.names, **solution}), allow_nan=False))
    else:
        summary |= {key: model.names[key] for key in ("classes", "targets") if key in model.names}
        if request.intercept:
            summary["intercept"] = solution["intercept"]
        _print_lines(summary)
        x, features = solution["x"], model.names.get("features")
        _print_lines(_largest_entries(x, features, by_rows="targets" in model.names))
    if coefficients_file:
        coefficients.write(coefficients_file, solution, model.names, request.intercept)
    if result.status is not gb.Status.CONVERGED:
        print(f"warning: {result.solver} did not reach --tol: {result.status}", file=sys.stderr)
    if result.status is gb.Status.DIVERGED:
        raise typer.Exit(1)


def _for_json(value: Any) -> Any:
    """Convert what JSON lacks: arrays, complex numbers and infinity."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(_for_json, value))
    if np.iscomplexobj(value):
        return {"real": _for_json(value.real), "imag": _for_json(value.imag)}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and not isfinite(value) else value


def _largest_entries(x: Any, names: list[str] | None, by_rows: bool) -> dict[str, Any]:
    if isinstance(x, dict) or (x.ndim > 1 and not by_rows):
        return {"x": "a matrix, which --json prints"}
    sizes = np.linalg.norm(x, axis=1) if by_rows else abs(x)
    support = sizes.nonzero()[0]
    largest_first = support[np.argsort(-sizes[support], kind="stable")]
    lines = {"nonzeros": f"{support.size} of {sizes.size}{' rows' * by_rows}"}
    if support.size > _MOST_SHOWN:
        lines["nonzeros"] += f"; the {_MOST_SHOWN} largest follow, and --json prints all"
    for j in sorted(largest_first[:_MOST_SHOWN]):
        name = names[j] if names else ""
        lines[f"  {j + 1} {name}"] = x[j]
    return lines


def _print_lines(values: dict[str, Any]) -> None:
    """Print one line for each value, whatever line breaks or characters a user's names hold."""
    encoding = sys.stdout.encoding or "utf-8"
    for name, value in values.items():
        text = f"{value:.10g}" if isinstance(value, float | complex) else value
        if isinstance(value, np.ndarray):
            text = " ".join(f"{entry:.10g}" for entry in value)
        line = " ".join(f"{name:<14} {text}".splitlines())
        print(line.encode(encoding, "backslashreplace").decode(encoding))
