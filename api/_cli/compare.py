"""`gaugebench compare`."""

from pathlib import Path
from typing import Annotated

import typer

from gaugebench._cli.options import Plugins
from gaugebench._cli.plugins import load_solvers
from gaugebench._cli.request import MaxIter, MaxTime, Request, Tolerance, takes_requests

_DEFAULT_OUT = Path("comparison")


@takes_requests
def command(
    requests: list[Request],
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver",
            metavar="NAME",
            help="name, name[option=value] or a grid, name[option=a|b]. Repeatable. "
            "[default: all that apply]",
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
    from gaugebench._cli.model import build_all
    from gaugebench._compare import compare
    from gaugebench.reports import terminal

    load_solvers(plugins)
    models = build_all(requests)
    names = _case_names(requests, [model.settings for model in models])
    section = compare(
        {name: model.problem for name, model in zip(names, models, strict=True)},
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


def _case_names(requests: list[Request], settings: list[dict[str, float]]) -> list[str]:
    """Name each problem by its settings, with as many digits as it takes to tell them apart."""
    if len({request.fraction for request in requests}) > 1:
        settings = [
            {"fraction": request.fraction or 0.0, **posed}
            for request, posed in zip(requests, settings, strict=True)
        ]
    first = requests[0]
    flags = [name for name in ("intercept", "standardise", "nonnegative") if getattr(first, name)]
    if first.row_weights is not None:
        flags.append(f"weighted by {first.row_weights}")
    for digits in range(6, 18):  # 17 tell any two floats apart
        names = []
        for posed in settings:
            numbers = [f"{name}={value:.{digits}g}" for name, value in posed.items()]
            names.append(f"{first.file.name}: {', '.join([first.problem, *numbers, *flags])}")
        if len(set(names)) == len(names):
            break
    return names
