"""A chess board, its pieces and structured noise, told apart through one dual point."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.chess import ChessPicture, chess_picture
from gaugebench.experiments.base import Experiment, Setting, at_scale
from gaugebench.experiments.evidence import all_hold
from gaugebench.problems.atoms.composite import Sum
from gaugebench.problems.atoms.l1 import L1
from gaugebench.problems.atoms.nuclear import Nuclear
from gaugebench.problems.atoms.transformed import Transformed
from gaugebench.problems.losses.least_squares import SquaredDistance
from gaugebench.problems.penalties import Ball
from gaugebench.problems.problem import Problem
from gaugebench.reports.claims import Claim, Finding
from gaugebench.reports.style import panels, plain
from gaugebench.reports.tables import Table
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.dual.demixing import demix

LAYERS = ChessPicture._fields
SIDE = 500
RADIUS = 0.5  # of each planted layer's gauge
SURPLUS = 1.5  # atoms that the second stage keeps, for each planted one
REFINEMENTS = 10
INVISIBLE = 0.01  # a relative error too small to see in a picture
METHODS = {"two_stage": "two stages", "refined": "two stages, refined", "direct": "no first stage"}


def demixing_problem(picture: ChessPicture) -> Problem:
    """Fit the picture by a sum of atoms, each set scaled so that its own layer has gauge one."""
    sets = Nuclear(), L1(), Transformed(L1(), "dct")
    parts = [
        Transformed(atoms, atoms.gauge(layer)) for atoms, layer in zip(sets, picture, strict=True)
    ]
    return Problem(SquaredDistance(np.sum(picture, axis=0)), Ball(RADIUS), Sum(*parts))


def atom_counts(picture: ChessPicture, n_waves: int, surplus: float = 1) -> list[int]:
    """Return the planted number of atoms of each set, times a surplus."""
    return [int(surplus * planted) for planted in (1, np.count_nonzero(picture.pieces), n_waves)]


class Demixing(Experiment):
    """Separating a chess board, its pieces and noise."""

    name = "demixing"
    source = "Fan, Jeong, Sun and Friedlander (2020), Example 7.4 and Figure 7.2"

    def cases(self, scale: Scale) -> Iterable[Case]:
        side, n_waves, steps = at_scale(
            scale, smoke=(96, 20, 300), standard=(SIDE, 50, 2_000), paper=(SIDE, 50, 2_000)
        )
        yield Case(
            f"{side} x {side}",
            {"cgm": "cgm[line_search=True]"},
            {"side": side, "n_waves": n_waves},
            trials=at_scale(scale, smoke=1, standard=1, paper=5),
            budget=Budget(max_iter=steps),
        )

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        (case,) = self.cases(scale)
        return (
            Setting(
                f"A {case.name} picture is fitted by the sum of nuclear, l1 and DCT atoms, in "
                f"{case.budget.max_iter} conditional gradient steps.",
                "ours" if scale == "smoke" else "paper",
            ),
            Setting("The layers are a least-squares fit on the atoms that the residual exposes."),
            Setting(
                f"The picture is generated: a board of rank one around mid-grey, ten pieces, and "
                f"{case['n_waves']} cosine waves with a root mean square of 0.1.",
                "ours",
            ),
            Setting(
                "The first stage is cgm with exact line search. With this loss its residuals are "
                "those of the paper's dual method.",
                "ours",
            ),
            Setting(
                f"Each set's radius is {RADIUS} times its planted layer's gauge: at the full "
                f"radius the residual tends to zero, which exposes nothing. The second stage keeps "
                f"{SURPLUS} times the planted number of atoms, rounded down.",
                "ours",
            ),
            Setting(
                f"Two variants: {REFINEMENTS} refits, each layer on the planted number of atoms "
                "that it exposes itself; and, as a control, the second stage with no first.",
                "ours",
            ),
        )

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        picture = chess_picture(case["side"], case["n_waves"], rng)
        problem = demixing_problem(picture)
        planted_counts = atom_counts(picture, case["n_waves"])
        kept_counts = atom_counts(picture, case["n_waves"], SURPLUS)
        x = solve(problem).x  # the first stage
        found = {
            "two_stage": demix(problem, x, max_atoms=kept_counts),
            "refined": demix(problem, x, max_atoms=planted_counts, refinements=REFINEMENTS),
            "direct": demix(problem, np.zeros_like(x), max_atoms=kept_counts),
        }
        errors = {
            f"{method}_{name}_error": float(np.linalg.norm(part - layer) / np.linalg.norm(layer))
            for method, components in found.items()
            for name, part, layer in zip(LAYERS, components, picture, strict=True)
        }
        images = {"planted": picture, "two_stage": found["two_stage"], "refined": found["refined"]}
        return errors | {name: np.array(layers, np.float32) for name, layers in images.items()}

    def table(self, records: Records) -> Table:
        rows = []
        for solver, runs in records.frame.groupby("solver", sort=False):
            for method, label in METHODS.items():
                row = {"first stage": "none" if method == "direct" else solver, "method": label}
                for layer in LAYERS:
                    errors = runs[f"{method}_{layer}_error"]
                    row |= {layer: errors.mean(), f"{layer} sd": errors.std()}
                rows.append(row)
        return Table(
            pd.DataFrame(rows).drop_duplicates(["first stage", "method"]),
            "Each recovered layer's distance from the planted one, relative to that layer's norm.",
            dict.fromkeys(LAYERS, ".2g"),
        )

    def figures(self, records: Records) -> Mapping[str, Figure]:
        return {"panels": _paper_panels(records[0]), "layers": _all_layers(records[0])}

    def claims(self) -> Sequence[Claim]:
        return (
            Claim(
                "Two stages separate the board, the pieces and the noise",
                "a picture, without numbers",
                "In every trial, each layer's relative error is below 1%, which no picture would "
                "show. A miss refutes it only if a layer is no better than a blank one.",
                _separated,
                "The paper states neither its radius, nor how many atoms count as exposed, nor an "
                "error, and the errors depend on the first two. Compare the panels by eye.",
                where="Example 7.4, Figure 7.2",
                figures=("panels", "layers"),
            ),
            Claim(
                "Refits that know the planted numbers of atoms recover the layers",
                "errors too small to see",
                "In every trial, each refined layer's relative error is below 1%.",
                _recovered_by_refits,
                kind="ours",
                where="Example 7.4",
                figures=("layers",),
            ),
        )


def _worst_error(records: Records, method: str) -> tuple[float, str]:
    """Return the largest error of any layer in any trial, and each layer's in words."""
    errors = [records.frame[f"{method}_{layer}_error"].max(skipna=False) for layer in LAYERS]
    listed = ", ".join(f"{layer} {error:.2g}" for layer, error in zip(LAYERS, errors, strict=True))
    return float(np.max(errors)), f"errors: {listed}"


def _separated(records: Records) -> Finding:
    worst, measured = _worst_error(records, "two_stage")
    if records.frame["side"].min() < SIDE:
        return Finding(measured, None)
    return all_hold(measured, worst < 1, True if worst < INVISIBLE else None)


def _recovered_by_refits(records: Records) -> Finding:
    worst, measured = _worst_error(records, "refined")
    if records.frame["side"].min() < SIDE:
        return Finding(measured, None)
    return Finding(measured, worst < INVISIBLE)


def _show(axes: Any, image: np.ndarray, title: str) -> None:
    axes.imshow(image, cmap="gray", vmin=-0.5, vmax=0.5)
    axes.set_title(title)
    axes.set_axis_off()


def _paper_panels(record: Record) -> Figure:
    board, pieces, _ = record.arrays["two_stage"]
    images = {
        "(a) observed": record.arrays["planted"].sum(axis=0),
        "(b) low rank": board,
        "(c) sparse": pieces,
        "(d) low rank + sparse": board + pieces,
    }
    figure, axes = panels(2, 2)
    for panel, (title, image) in zip(axes.flat, images.items(), strict=True):
        _show(panel, image, title)
    figure.set_label(f"The two-stage method after {record.solver}, in the paper's four panels.")
    return figure


def _all_layers(record: Record) -> Figure:
    figure, axes = panels(3, 3)
    for row, method in zip(axes, ("planted", "two_stage", "refined"), strict=True):
        for panel, layer, image in zip(row, LAYERS, record.arrays[method], strict=True):
            title = f"{layer}: planted"
            if method != "planted":
                error = record.measurements[f"{method}_{layer}_error"]
                title = f"{layer}: {METHODS[method]} (error {error:.2g})"
            _show(panel, image, plain(title))
    figure.set_label("The planted layers, the two-stage result and its refinement, on one scale.")
    return figure
