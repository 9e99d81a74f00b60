"""`gaugebench check-solver`."""

import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from gaugebench._cli.options import Plugins
from gaugebench._cli.plugins import load_solvers


class _Hung(KeyboardInterrupt):
    """Not an Exception, so that the solver cannot swallow it."""


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="name or name[option=value].")],
    plugins: Plugins = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="List refused problems too.")] = False,
    hang_limit: Annotated[
        float, typer.Option(min=0.1, help="The seconds after which a silent solver fails.")
    ] = 120,
) -> None:
    """Test a solver on known-answer and awkward problems."""
    from gaugebench._check.planted import known_answers
    from gaugebench._check.verdicts import judge
    from gaugebench.solvers import registry

    load_solvers(plugins)
    solver = registry.create(name)
    counts: Counter[str] = Counter()
    for case in known_answers():
        try:
            with _alarm(hang_limit):
                verdict = judge(solver, case)
        except _Hung:
            print(f"{name} FAILED: it hung for {hang_limit:g} s on {case.name}")
            raise typer.Exit(1) from None
        counts[verdict.outcome] += 1
        if verbose or verdict.outcome != "refused":
            line = f"{verdict.outcome:<12} {case.name}: {verdict.detail}"
            print(line.removesuffix(": "), flush=True)
    tally = ", ".join(f"{n} {outcome}" for outcome, n in counts.most_common())
    if counts["failed"]:
        print(f"{name} FAILED: {tally}. `unsupported` should refuse what it is not meant to solve.")
    elif counts.keys() == {"refused"}:
        print(f"{name} was not tested: it refused every problem, and --verbose shows why.")
    else:
        print(f"{name} passed: {tally}.")
        return
    raise typer.Exit(1)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt Python code that never yields, where the system has timers."""
    if not hasattr(signal, "SIGALRM") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise _Hung

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
