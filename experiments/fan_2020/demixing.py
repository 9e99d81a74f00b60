"""A chess board, its pieces and structured noise, told apart through one dual point."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaugebench.datasets.synthetic.chess import ChessPicture, chess_picture
from gaugebench.experiments.base import Experiment, Setting, at_scale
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
RADIUS = 0.5
SURPLUS = 1.5
REFINEMENTS = 10
METHODS = {"two_stage": "two stages", "refined": "two stages, refined", "direct": "no first stage"}


def demixing_problem(picture: ChessPicture) -> Problem:
    """Fit the picture by a sum of atoms, each set scaled so that its own layer has gauge one."""
    sets = Nuclear(), L1(), Transformed(L1(), "dct")
    parts = [Transformed(own, own.gauge(layer)) for own, layer in zip(sets, picture, strict=True)]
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
        problem, counts = demixing_problem(picture), atom_counts(picture, case["n_waves"], SURPLUS)
        planted = atom_counts(picture, case["n_waves"])
        x = solve(problem).x
        found = {
            "two_stage": demix(problem, x, max_atoms=counts),
            "refined": demix(problem, x, max_atoms=planted, refinements=REFINEMENTS),
            "direct": demix(problem, np.zeros_like(x), max_atoms=counts),
        }
        errors = {
            f"{method}_{name}_error": float(np.linalg.norm(mine - layer) / np.linalg.norm(layer))
            for method, components in found.items()
            for name, mine, layer in zip(LAYERS, components, picture, strict=True)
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
                "Figure 7.2, without numbers",
                "in every trial, each unrefined layer has a relative error below 0.5",
                _separated,
                "A step moves one pixel of the pieces, of which there are more than steps. The "
                "first stage thus ends far from its optimum, and its residual no longer exposes "
                "the pixels that it has fitted. Also, every cosine atom has rank one, so the "
                "board and the noise compete for atoms.",
            ),
        )


def _separated(records: Records) -> Finding:
    worst = {layer: records.frame[f"two_stage_{layer}_error"].max() for layer in LAYERS}
    measured = ", ".join(f"{layer} {error:.2f}" for layer, error in worst.items())
    holds = bool(max(worst.values()) < 0.5) if records.frame["side"].min() >= SIDE else None
    return Finding(f"errors: {measured}", holds)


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
            error = record.measurements.get(f"{method}_{layer}_error")
            note = "" if error is None else f" (error {error:.2g})"
            _show(panel, image, plain(f"{layer}: {METHODS.get(method, method)}{note}"))
    figure.set_label("The planted layers, the two-stage result and its refinement, on one scale.")
    return figure
