"""What the experiments of Sun and Bach share: measurements made from x alone, and two claims."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gaugebench.experiments.base import Setting
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import inner
from gaugebench.problems.atoms.blocks import Blocks
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import plain
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.conditional_gradient.tangent import Tangent, tangent_gap
from gaugebench.solvers.driver import solve
from gaugebench.solvers.result import Result

PAPER_2020 = "Sun and Bach (2020), Safe screening for the generalized conditional gradient method"
PAPER_2022 = "Sun and Bach (2022), Screening for a reweighted penalized conditional gradient method"
TOO_SHORT = Finding("these runs are too short to tell", None)

SIZE = 100
STATED = "1/n"
VARIANCES = {STATED: 1 / SIZE, "1": 1.0}
SCALINGS = (
    Setting(f"The loss is |Ax - b|² / 2m, with n = {SIZE}, A of variance 1/n and no noise."),
    Setting(
        "That loss divides by 100 twice, and the published weights then shrink most of the signal "
        "away. So each case also runs with A of variance 1. Verdicts rest on the stated variance.",
        "ours",
    ),
)

_ROUNDING = 1e-16  # where a gap of zero is drawn


class Linearised(NamedTuple):
    """The tangent problem at a point: its gap, and each block's coefficient, score and slope."""

    gap: float
    magnitudes: Array
    scores: Array
    slopes: Array


def linearise(problem: Problem, x: Array) -> Linearised:
    """Return the papers' view of x. Without a sparsifier, the gap is the duality gap."""
    atoms, sparsifier = problem.atoms, problem.sparsifier
    assert isinstance(atoms, Blocks)
    z, magnitudes = -problem.loss.gradient(x), atoms.magnitudes(x)
    slopes = sparsifier.slope(magnitudes) if sparsifier else np.ones(magnitudes.size)
    levels, scores = sparsifier.value(magnitudes) if sparsifier else magnitudes, atoms.scores(z)
    tangent = Tangent(levels.sum(), (slopes * magnitudes).sum())
    gap, _ = tangent_gap(problem.penalty.compiled(), tangent, (scores / slopes).max(), inner(z, x))
    return Linearised(max(gap, 0.0), magnitudes, scores, slopes)


def solution(problem: Problem) -> Result:
    """Solve a convex problem to rounding, without screening and off the record."""
    result = solve(problem, "pairwise-cg", tol=1e-12, max_iter=2000)
    if not result.certificate.confirms(1e-9):
        raise RuntimeError(f"the reference solution has a gap of {result.certificate.gap:.1e}")
    return result


def wrongly_screened(result: Result, best: Array) -> float:
    """Count the nonzeros of the solution that a run screened out; NaN if it did not screen."""
    return np.nan if result.kept is None else float(np.count_nonzero(best[~result.kept]))


def is_as_stated(record: Record) -> bool:
    """Whether a sensing run has the paper's variance."""
    return record.parameters["variance"] == STATED


def checkpoints(n_iter: int) -> list[int]:
    """Return iterations to judge, twenty to a decade."""
    return np.unique(np.geomspace(1, n_iter, 1 + int(20 * np.log10(n_iter))).astype(int)).tolist()


def draw_curve(
    axes: Axes, trace: Mapping[str, Array], column: str, name: str, **style: Any
) -> None:
    """Draw a column of a run's trace, if it has one, against a logarithmic axis of iterations."""
    axes.set(xscale="log", xlabel="iterations")
    if column in trace:
        values = np.asarray(trace[column][1:], float)
        shown = np.maximum(values, _ROUNDING) if axes.get_yscale() == "log" else values
        axes.plot(trace["n_iter"][1:], shown, label=plain(name), **style)
    axes.minorticks_off()


def curve_name(record: Record, name: str, own: Iterable[str]) -> str:
    """Name a curve by its setting, and by its solver too if that is not the experiment's own."""
    return name if record.solver in own else f"{name}, {record.solver}"


def decay(record: Record, gaps: Array) -> float:
    """Return the log-log slope of a run's gaps, from a thirtieth of the run to its end.

    A gap that has fallen to rounding counts as infinitely steep.
    """
    t = record.trace["n_iter"]
    if gaps.min() <= 1e-13 * abs(record.trace["objective"][0]):
        return -np.inf
    late = t >= max(t[-1] / 30, 1)
    return float(np.polyfit(np.log(t[late]), np.log(gaps[late]), 1)[0]) if late.sum() > 1 else 0.0


def rate_claim(column: str, runs: str, chosen: Callable[[Record], bool]) -> Claim:
    """Return the claim that the gap in ``column`` falls as 1/t on the chosen runs."""

    def check(records: Records) -> Finding:
        if records[0].parameters["iterations"] < 10_000:
            return TOO_SHORT
        gaps = [(record, record.trace[column]) for record in records if chosen(record)]
        slopes = np.array([decay(record, np.fmin.accumulate(own)) for record, own in gaps])
        measured = (
            f"{np.sum(slopes <= -0.8)} of {slopes.size} runs pass; the flattest slope is "
            f"{slopes.max():.2f}, and {max(decay(*run) for run in gaps):.2f} for the gap itself"
        )
        return Finding(measured, bool(slopes.max() <= -0.8))

    rule = (
        f"In {runs}, the least gap so far reaches rounding, or has a log-log slope of -0.8 or "
        "steeper from a thirtieth of the run to its end."
    )
    why = (
        "The gap jumps about, and one lucky small value keeps the least gap flat for long after. "
        "Where the slope of the gap itself is near -1, the miss is the rule's, not the method's."
    )
    return Claim("The gap falls as 1/t", "O(1/t)", rule, check, why)


def _nothing_lost(records: Records) -> Finding:
    lost, kept = records.frame["wrongly_screened"], records.frame["kept"]
    screening = int((kept < records.frame["features"]).sum())
    measured = f"{lost.sum():.0f} lost; {screening} of {len(records)} runs screened something"
    return Finding(measured, bool((lost == 0).all()) if screening else None)


SAFETY = Claim(
    "No feature of the solution is screened",
    "Theorem 2",
    "Every nonzero of a solution found without screening, to a relative gap of 1e-9, is kept.",
    _nothing_lost,
)
