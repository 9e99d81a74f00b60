"""Progress on standard error: bars in a terminal and, for a suite, plain lines in a log."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import progress as bars
from rich.console import Console

from gaugebench.reports import terminal
from gaugebench.reports.text import printable
from gaugebench.runner.suite import Progress

_SECONDS_BETWEEN_LINES = 30


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        terminal.warn(record.getMessage())


class _Display:
    """A bar for each experiment."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        self.bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[remark]}", markup=False),
            console=console,
            refresh_per_second=2,  # drawing competes with the runs being timed
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._tasks: dict[str, bars.TaskID] = {}
        self._failures: Counter[str] = Counter()
        self._last_line = monotonic()

    def advance(self, step: Progress) -> None:
        name = printable(step.experiment)
        if name not in self._tasks:
            self._tasks[name] = self.bars.add_task(name, start=False, total=step.total, remark="")
        if step.record is not None:
            self.bars.start_task(self._tasks[name])
            if step.record.status == "failed":
                self._failures[name] += 1
        counts = {"reused": step.reused, "failed": self._failures[name]}
        remark = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        self.bars.update(self._tasks[name], completed=step.done, remark=remark)
        overdue = monotonic() - self._last_line > _SECONDS_BETWEEN_LINES
        if self.bars.disable and (overdue or step.done == step.total):
            line = f"{name}: {step.done}/{step.total} runs"
            terminal.say(f"{line} ({remark})" if remark else line, stderr=True)
            self._last_line = monotonic()


@contextmanager
def shown() -> Iterator[Callable[[Progress], None]]:
    """Yield the callback for `run_studies`, and meanwhile print the runner's notices."""
    display = _Display()
    printer = _WarningPrinter(logging.WARNING)
    logger = logging.getLogger("gaugebench")
    logger.addHandler(printer)
    try:
        with display.bars:
            yield display.advance
    finally:
        logger.removeHandler(printer)


@contextmanager
def counter(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that moves one bar to a count. Only a terminal shows it, while it lasts."""
    console = Console(stderr=True)
    columns = name, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn()
    is_hidden = not console.is_terminal
    with bars.Progress(*columns, console=console, transient=True, disable=is_hidden) as bar:
        task = bar.add_task(name, total=total)
        yield lambda count: bar.update(task, completed=count)
