"""Claims put to the test."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from gaugebench.reports.claims import Claim
from gaugebench.reports.text import counted
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status

Outcome = Literal["reproduced", "differs", "inconclusive", "not run"]


@dataclass(frozen=True)
class Verdict:
    """A claim with what was measured or, if it was not run, the reason."""

    claim: Claim
    measured: str
    outcome: Outcome = "not run"


def judge(claim: Claim, records: Records) -> Verdict:
    """Apply a claim's rule to the runs of an experiment's own solvers, if none is missing."""
    runs, absent = records.ran(), [record for record in records if not record.ran]
    fatal = [
        run for run in absent if run.status == Status.FAILED or run.solver not in claim.optional
    ]
    if fatal or not runs:
        return Verdict(claim, _why_not(fatal or absent, len(records)))
    if stopped := next((run for run in runs if run.interrupted), None):
        return Verdict(claim, f"{stopped.solver} left no measurements: {stopped.reason}")
    finding = claim.check(runs)
    remarks = []
    for (solver, cause), skips in Counter((run.solver, _cause(run)) for run in absent).items():
        partly = f" in {counted(skips, 'run')}" if runs.where(solver=solver) else ""
        remarks.append(f"without {solver}{partly}: {cause}")
    if len(machines := {record.machine for record in runs}) > 1:
        remarks.append(f"runs from {len(machines)} machines")
    measured = f"{finding.measured} ({'; '.join(remarks)})" if remarks else str(finding.measured)
    if finding.inconclusive:
        return Verdict(claim, measured, "inconclusive")
    if finding.holds is None:
        return Verdict(claim, measured)
    return Verdict(claim, measured, "reproduced" if finding.holds else "differs")


def _why_not(absent: list[Record], planned: int) -> str:
    if not absent:
        return "there are no runs"
    first = min(absent, key=lambda record: record.status != Status.FAILED)
    alike = sum(record.status == first.status for record in absent)
    whose = "every run" if alike == planned else first.solver
    return (
        f"{whose} {'failed' if first.status == Status.FAILED else 'was skipped'}: {_cause(first)}"
    )


def _cause(record: Record) -> str:
    """The first sentence of a reason; the experiment's section has the rest."""
    return record.reason.partition(". ")[0].partition("\n")[0]


def tally(verdicts: Iterable[Verdict], ours: bool = False) -> dict[Outcome, int]:
    """Count each outcome among the papers' claims, or among ours.

    An outcome that did not occur is listed too, unless it is "inconclusive".
    """
    counts = Counter(v.outcome for v in verdicts if (v.claim.kind == "ours") == ours)
    if not counts:
        return {}
    outcomes = [name for name in get_args(Outcome) if counts[name] or name != "inconclusive"]
    return {outcome: counts[outcome] for outcome in outcomes}
