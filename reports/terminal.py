"""Tables and verdicts in the terminal. No text is read as markup."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Column
from rich.table import Table as Grid
from rich.text import Text

from gaugebench.reports.formats import Cells, cells
from gaugebench.reports.section import Section, unfinished
from gaugebench.reports.tables import Table, count_statuses, shown_statuses
from gaugebench.reports.text import counted, printable
from gaugebench.reports.verdicts import Verdict, tally
from gaugebench.runner.store.records import Records

_UNLIMITED = 10_000  # a width, in characters, at which no table wraps
_GAP = 2  # between columns
_COLOURS = {
    "reproduced": "blue",
    "differs": "dark_orange",
    "inconclusive": "magenta",
    "not run": "dim",
}


def say(text: str, style: str = "", *, stderr: bool = False, indent: int = 0) -> None:
    """Print one line."""
    _print(Text(" " * indent + printable(text), style), Console(stderr=stderr))


def warn(text: str) -> None:
    """Print a warning to standard error."""
    say(f"warning: {text}", "yellow", stderr=True)


def _print(what: Text | Grid, console: Console) -> None:
    """Print what the stream can encode and an escape for the rest, and cut nothing off."""
    with console.capture() as captured:
        console.print(what, soft_wrap=isinstance(what, Text) and not console.is_terminal)
    lines = "\n".join(line.rstrip() for line in captured.get().split("\n"))
    encoded = lines.encode(console.encoding, errors="backslashreplace")
    print(encoded.decode(console.encoding), end="", file=console.file, flush=True)


def print_table(table: Table) -> None:
    """Print a table under its caption.

    A terminal too narrow for it gets no spreads and, if that is not enough, the columns in blocks.
    """
    screen = Console()
    room = screen.width if screen.is_terminal else _UNLIMITED
    shown = _starred(cells(table))
    caption = table.caption
    if sum(_widths(shown)) > room:
        without_spreads = _starred(cells(table, spreads=False))
        if without_spreads != shown:
            shown = without_spreads
            caption += " The terminal is too narrow for the spreads."
    say(caption, "italic")
    for number, columns in enumerate(_blocks(_widths(shown), room)):
        if number:
            print()
        _print(_grid(shown, columns), Console(width=_UNLIMITED))


def _starred(shown: Cells) -> Cells:
    """Put a star before each winner, since bold type does not survive a pipe."""
    rows = [
        [f"* {cell}" if (row, column) in shown.winners else cell for column, cell in enumerate(own)]
        for row, own in enumerate(shown.rows)
    ]
    return replace(shown, rows=rows)


def _widths(shown: Cells) -> list[int]:
    """Return the room that each column takes, when its header is broken between words."""
    widths = []
    for column, header in enumerate(shown.headers):
        pieces = header.split() + [row[column] for row in shown.rows]
        widths.append(_GAP + max(map(cell_len, pieces), default=0))
    return widths


def _blocks(widths: list[int], room: int) -> Iterator[list[int]]:
    """Split the columns into blocks that fit. Each repeats the first two, which name the rows."""
    labels = list(range(min(2, len(widths))))
    block = labels
    for column in range(2, len(widths)):
        if block != labels and sum(widths[other] for other in [*block, column]) > room:
            yield block
            block = labels
        block = [*block, column]
    yield block


def _grid(shown: Cells, columns: list[int]) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, padding=(0, 0, 0, _GAP - 1), show_edge=False)
    widths = _widths(shown)
    for column in columns:
        side: JustifyMethod = "right" if shown.numeric[column] else "left"
        grid.add_column(Text(shown.headers[column]), justify=side, width=widths[column] - _GAP)
    for position, row in enumerate(shown.rows):
        ends_group = position + 1 in shown.breaks
        styles = {column: "bold" for winner, column in shown.winners if winner == position}
        entries = [Text(row[column], styles.get(column, "")) for column in columns]
        grid.add_row(*entries, end_section=ends_group)
    return grid


def print_problems(records: Records) -> None:
    """Print a line for each reason why runs failed or were skipped."""
    for status, runs, solvers, cases, reason in unfinished(records).frame.to_numpy():
        style = "red" if status == "failed" else "yellow"
        say(f"{status}: {counted(runs, 'run')} of {solvers} on {cases}: {reason}", style)


def print_verdicts(verdicts: Sequence[Verdict]) -> None:
    """Print each verdict with the published and the measured value."""
    for verdict in verdicts:
        say(f"{verdict.outcome}: {verdict.claim.text}", _COLOURS[verdict.outcome])
        origin = "expected by us" if verdict.claim.kind == "ours" else "published"
        say(f"{origin}: {verdict.claim.published}", indent=4)
        say(f"measured: {verdict.measured}", indent=4)


def print_section(section: Section) -> None:
    """Print an experiment's title, table, missing runs, verdicts and faults."""
    print()
    say(f"{section.name}: {section.title}", "bold")
    table = section.annotated_table()
    if table:
        print_table(table)
        print()
    print_problems(section.records)
    print_verdicts(section.verdicts)
    for fault in section.faults:
        say(f"error: {fault}", "red", stderr=True)


def print_summary(sections: Sequence[Section]) -> None:
    """Count the runs by status and the claims by verdict."""
    runs = Records(run for section in sections for run in section.records)
    statuses = count_statuses(shown_statuses(runs.frame))
    verdicts = [verdict for section in sections for verdict in section.verdicts]
    print()
    say(f"Runs: {statuses or 'none'}", "bold")
    for heading, ours in ("Claims", False), ("Our own checks", True):
        counts = [f"{n} {outcome}" for outcome, n in tally(verdicts, ours).items()]
        if counts:
            say(f"{heading}: {', '.join(counts)}", "bold")


def print_list(heading: str, entries: Mapping[str, tuple[str, str]]) -> None:
    """Print names, each with its description and, under that, any details."""
    say(heading, "bold")
    grid = Grid.grid(
        Column(no_wrap=True), Column(overflow="fold"), pad_edge=True, padding=(0, 0, 0, 2)
    )
    for name, (description, details) in entries.items():
        grid.add_row(Text(printable(name), "blue"), Text(printable(description)))
        if details:
            grid.add_row("", Text(printable(details), "dim"))
    _print(grid, Console())


def busy(task: str) -> AbstractContextManager[object]:
    """Show a spinner, if standard error is a terminal."""
    return Console(stderr=True).status(Text(task))
