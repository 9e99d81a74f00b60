"""`gaugebench compare`."""

from pathlib import Path
from typing import Annotated

import typer

from gaugebench._cli.options import Plugins
from gaugebench._cli.plugins import load_solvers
from gaugebench._cli.request import MaxIter, MaxTime, Request, Tolerance, takes_request

_DEFAULT_OUT = Path("comparison")


@takes_request
def command(
    request: Request,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver",
            metavar="NAME",
            help="name or name[option=value]. Repeatable. [default: all that apply]",
        ),
    ] = None,
    plugins: Plugins = None,
    tol: Tolerance = 1e-8,
    max_iter: MaxIter = None,
    max_time: MaxTime = None,
    trials: Annotated[int, typer.Option(help="How often each run is repeated.")] = 1,
    jobs: Annotated[int, typer.Option(help="The runs done at once.")] = 1,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The report's folder.")] = _DEFAULT_OUT,
) -> None:
    """Compare solvers on your own data, and write a report."""
    from gaugebench._cli.model import build
    from gaugebench._compare import compare
    from gaugebench.reports import terminal

    load_solvers(plugins)
    model = build(request)
    settings = [f"{name}={value:.6g}" for name, value in model.settings.items()]
    flags = [name for name in ("intercept", "standardise") if getattr(request, name)]
    case = f"{request.file.name}: {', '.join([request.problem, *settings, *flags])}"
    section = compare(
        {case: model.problem},
        solvers or None,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        trials=trials,
        jobs=jobs,
        out=out,
    ).section
    terminal.print_section(section)
    terminal.say(f"The report is {out / 'index.html'}")
    if section.faults or section.records.where(status="failed") or not section.records.ran():
        raise typer.Exit(1)
