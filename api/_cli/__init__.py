"""The command line.

Each command has a module that defines ``command``: a function, or a Typer for a group. It imports
what is slow to load inside that function, so that ``--help`` is quick.
"""

import os
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

import gaugebench as gb

_MODULES = {
    "reproduce": "reproduce",
    "report": "report",
    "diff": "diff",
    "solve": "solve",
    "compare": "compare",
    "check-solver": "check_solver",
    "list": "listing",
    "data": "data",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. An exception becomes a message."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    names_a_command = bool(words) and words[0] in _MODULES
    try:
        app = _app([words[0]] if names_a_command else _MODULES)  # import no more than is needed
        app(words, "gaugebench")
    except KeyboardInterrupt:
        return 130  # as shells report an interrupt
    except BaseException as error:
        return _report(error)
    return 0


def _report(error: BaseException) -> int:
    """Say what ended a command. Return 1 for an error in a plugin's code, and 2 for bad input."""
    from gaugebench.solvers.plugin_errors import culprit, describe

    in_plugin = culprit(error)
    if in_plugin is not None and isinstance(error, gb.UnsupportedProblem):  # a refusal is no fault
        in_plugin = None
    if isinstance(error, SystemExit) and in_plugin is None:
        if isinstance(error.code, str):
            print(f"error: {error.code}", file=sys.stderr)
            return 2
        return error.code or 0
    if os.environ.get("GAUGEBENCH_DEBUG"):
        raise error
    if in_plugin is None:
        print(f"error: {_message(error)}", file=sys.stderr)
        return 2
    print(f"error: a plugin raised {describe(in_plugin)}", file=sys.stderr)
    if error is not in_plugin and isinstance(error, ValueError):  # what came of it
        print(f"error: {error}", file=sys.stderr)
    return 1


def _message(error: BaseException) -> str:
    ours = type(error).__module__.startswith("gaugebench")
    if ours or isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error} (set GAUGEBENCH_DEBUG=1 for the traceback)"


def _app(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # help texts hold specs such as name[option=value]
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in commands:
        command = import_module(f"{__name__}.{_MODULES[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print("gaugebench", version("gaugebench"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A reproducible benchmark suite for sparse and structured first-order optimisation."""
