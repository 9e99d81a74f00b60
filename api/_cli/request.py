"""The options by which `solve` and `compare` describe a problem on a user's file."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gaugebench._cli import grid


class Kind(StrEnum):
    """The problems that can be posed on a file."""

    LASSO = "lasso"
    LOGISTIC = "logistic"
    HUBER = "huber"
    POISSON = "poisson"
    MULTITASK = "multitask"
    LP_BALL = "lp-ball"
    PROJECTION = "projection"
    MATRIX_COMPLETION = "matrix-completion"


@dataclass(frozen=True)
class Request:
    """A file, how to read it, and the problem to pose on it."""

    file: Annotated[
        Path,
        Argument(
            help="CSV, TSV, Excel, Parquet, ARFF, LIBSVM, .npy, .npz, .mat or Matrix Market; "
            "or a data set's name.",
            metavar="FILE",
        ),
    ]
    problem: Annotated[Kind, Option(help="The problem to pose.", case_sensitive=False)]
    weight: Annotated[float | None, Option(help="The penalty's weight.")] = None
    fraction: Annotated[
        float | None,
        Option(help="The weight as a fraction of the least that gives zero. [default: 0.1]"),
    ] = None
    radius: Annotated[
        float | None, Option(help="A constraint in place of the penalty: sum |x|^p <= radius.")
    ] = None
    p: Annotated[
        float | None, Option("--p", help="The exponent of an lp ball, in (0, 1]. [default: 0.5]")
    ] = None
    ridge: Annotated[float | None, Option(help="Add ridge / 2 times the squared norm of x.")] = None
    delta: Annotated[
        float | None, Option(help="The residual at which Huber's loss turns straight. [default: 1]")
    ] = None
    nonnegative: Annotated[bool, Option("--nonnegative", help="Require x >= 0.")] = False
    row_weights: Annotated[
        str | None, Option(metavar="COLUMN", help="The column or variable that weights the rows.")
    ] = None
    intercept: Annotated[bool, Option("--intercept", help="Fit an unpenalised constant.")] = False
    standardise: Annotated[
        bool,
        Option(
            "--standardise",
            "--standardize",
            help="Scale each column to unit variance; x is reported on the original scale.",
        ),
    ] = False
    target: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="The targets: a column's name or number, or a variable. Repeatable for multitask.",
        ),
    ] = None
    target_file: Annotated[
        Path | None, Option(metavar="FILE", help="A second file that holds the targets.")
    ] = None
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Leave a column out. Repeatable.")
    ] = None
    categorical: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give each of a column's values a 0/1 column. Repeatable."),
    ] = None
    drop_incomplete: Annotated[
        bool, Option("--drop-incomplete", help="Leave out the rows that have a missing cell.")
    ] = False
    sheet: Annotated[
        str | None,
        Option(metavar="NAME", help="A workbook's sheet. [default: the first with numbers]"),
    ] = None
    layout: Annotated[
        str | None,
        Option(metavar="list|grid", help="How a matrix's entries are written. [default: detected]"),
    ] = None
    header: Annotated[
        bool | None, Option(help="Whether the table has a header. [default: detected]")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark. [default: detected]")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Such as cp1251. [default: detected]")
    ] = None


Tolerance = Annotated[float, Option("--tol", help="The relative gap to reach.")]
MaxIter = Annotated[int | None, Option("--max-iter", help="The limit on iterations.")]
MaxTime = Annotated[float | None, Option("--max-time", help="The limit on a solver's seconds.")]


def takes_request(function: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a `Request` in place of the function's first parameter."""

    def last_request(values: dict[str, Any]) -> Request:
        for axis in grid.AXES:
            values[axis] = grid.last(axis, values[axis])
        return Request(**values)

    return _with_request_options(function, last_request, is_grid=False)


def takes_requests(function: Callable[..., None]) -> Callable[..., None]:
    """Like `takes_request`, but pass a list: one for each combination of the repeated options."""

    def all_requests(values: dict[str, Any]) -> list[Request]:
        return [Request(**combination) for combination in grid.combinations(values)]

    return _with_request_options(function, all_requests, is_grid=True)


def _with_request_options(
    function: Callable[..., None], first_argument: Callable[[dict[str, Any]], Any], is_grid: bool
) -> Callable[..., None]:
    @wraps(function)
    def command(**values: Any) -> None:
        described = {field.name: values.pop(field.name) for field in fields(Request)}
        function(first_argument(described), **values)

    parameters: list[Parameter] = [
        grid.repeatable(parameter, advertised=is_grid) if name in grid.AXES else parameter
        for name, parameter in signature(Request).parameters.items()
    ]
    parameters += list(signature(function).parameters.values())[1:]
    command.__signature__ = signature(function).replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
