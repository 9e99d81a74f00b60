"""One experiment's part of a report."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from gaugebench.reports.leads import WINNER_MEANS
from gaugebench.reports.tables import STATIONARY_MEANS, Table, says_stationary
from gaugebench.reports.text import counted
from gaugebench.reports.verdicts import Verdict
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.plugin_errors import describe
from gaugebench.solvers.result import Status

_MOST_NAMED = 4  # solvers or cases in one cell; the rest are counted


class Undrawn(NamedTuple):
    """How to give a section its figures, and a key for all that they depend on, if there is one."""

    draw: Callable[["Section"], None]
    key: str | None = None


@dataclass(eq=False)
class Section:
    """An experiment's records and all that was made of them.

    Attributes
    ----------
    figures : mapping
        The keys name the files, and each figure's label is its caption.
    undrawn : Undrawn, optional
        Stands for the figures until `draw` is called, which a report may not need to do.
    scale : str
        Empty for a comparison that has no scales.
    trials : int, optional
        The number of trials of every case, if the user replaced the scale's.
    protocol : sequence of pairs
        Each setting's text and origin.
    omits_interrupted : bool
        Whether the table lacks the runs that were killed at their time limit.
    faults : list of str
        What could not be made, and why.
    """

    name: str
    title: str
    records: Records
    table: Table | None = None
    figures: Mapping[str, Figure] = field(default_factory=dict)
    scale: str = ""
    trials: int | None = None
    source: str = ""
    key_figure: str = ""
    protocol: Sequence[tuple[str, str]] = ()
    verdicts: Sequence[Verdict] = ()
    omits_interrupted: bool = False
    faults: list[str] = field(default_factory=list)
    undrawn: Undrawn | None = None

    def draw(self) -> Mapping[str, Figure]:
        """Return the figures, drawn now if they have not been."""
        undrawn, self.undrawn = self.undrawn, None
        if undrawn:
            undrawn.draw(self)
        return self.figures

    @contextmanager
    def guarded(self, part: str) -> Iterator[None]:
        """Note an exception as a fault of that part, so that the rest of the report is made."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.faults.append(f"{self.name}: {part} raised {describe(error)}")

    @property
    def scale_as_run(self) -> str:
        """The scale, with any change to its trials, lest a short run pass for the full one."""
        if self.trials is None:
            return self.scale
        return f"{self.scale}, but with {counted(self.trials, 'trial')} of each case"

    @property
    def mixed_times(self) -> str:
        """The warning that goes with each table and figure if there are several machines."""
        count = len({record.machine for record in self.records if record.ran})
        return f"Times come from {count} machines and may not compare." if count > 1 else ""

    def annotated_table(self) -> Table | None:
        """Return the table, its caption completed with what a reader of it alone must know."""
        if self.table is None:
            return None
        statuses = Counter(record.status for record in self.records)
        omitted = sum(self.omits_interrupted and record.interrupted for record in self.records)
        counts = {
            "The time limit cut {} short.": sum(r.cut_by_time for r in self.records) - omitted,
            "Not included: {} that the time limit stopped inside a step.": omitted,
            "Not included: {} that failed.": statuses[Status.FAILED],
            "Not included: {} skipped.": statuses[Status.SKIPPED],
        }
        has_spreads = self.table.frame.filter(regex=" sd$").notna().to_numpy().any()
        caption = self.table.caption.rstrip(". ")
        sentences = [f"{caption}."] if caption else []
        if says_stationary(self.table.frame):
            sentences.append(STATIONARY_MEANS)
        if self.scale:
            sentences.append(f"Scale: {self.scale_as_run}.")
        if has_spreads and "±" not in caption:
            sentences.append("± is the standard deviation over trials.")
        if any(standing.is_contested for standing in self.table.standings):
            sentences.append(WINNER_MEANS)
        sentences += [wording.format(counted(n, "run")) for wording, n in counts.items() if n]
        if self.mixed_times:
            sentences.append(self.mixed_times)
        return replace(self.table, caption=" ".join(sentences))


def unfinished(records: Records) -> Table:
    """Tabulate the failed, interrupted and skipped runs, a row for each reason."""
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        if not record.ran or record.interrupted:
            groups.setdefault((str(record.status), record.reason), []).append(record)
    rows = []
    for (status, reason), runs in groups.items():
        solvers = _first_few([run.solver for run in runs])
        cases = _first_few([run.case for run in runs])
        rows.append((status, len(runs), solvers, cases, reason))
    rows.sort(key=lambda row: row[0])  # the failed before the skipped
    frame = pd.DataFrame(rows, columns=["status", "runs", "solvers", "cases", "reason"])
    return Table(frame, "Runs that failed, were stopped inside a step, or were skipped.")


def _first_few(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMED
    return ", ".join(distinct[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
