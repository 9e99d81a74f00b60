"""Figures 3 to 5 of the hybrid paper: images recovered from random measurements of wavelets."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaugebench.datasets.download import is_cached
from gaugebench.datasets.real import set12
from gaugebench.datasets.synthetic.lp_ball import noiseless_recovery
from gaugebench.datasets.wavelets import SparseImage, stand_in
from gaugebench.experiments.base import Setting, at_scale
from gaugebench.experiments.hybrid_fw_gp.image_reconstruction_claims import CLAIMS, NAMES
from gaugebench.experiments.own_data import TakesData
from gaugebench.numerics.checks import Array
from gaugebench.numerics.operators import as_operator
from gaugebench.reports.claims import Claim
from gaugebench.reports.style import PALETTE, panels, plain, shared_legend
from gaugebench.reports.tables import Table, summarise
from gaugebench.runner.plan import Budget, Case, Scale, Solve
from gaugebench.runner.store.records import Record, Records

STAND_IN = "camera (stand-in for Set12)"
EXPONENTS = (0.4, 0.6, 0.8)
FULL_SIZE = 256
FULL_MEASUREMENTS = 200
BUDGET = Budget(tol=1e-6, max_iter=5000)


def _design(scale: Scale) -> tuple[Sequence[str], int, int]:
    """Return the images, their side and the number of trials."""
    return at_scale(
        scale,
        smoke=(("House",), 64, 1),
        standard=(NAMES, FULL_SIZE, 1),
        paper=(NAMES, FULL_SIZE, 20),
    )


def _measurements(side: int) -> int:
    return FULL_MEASUREMENTS * side // FULL_SIZE


class ImageReconstruction(TakesData):
    """Image reconstruction from compressed wavelet coefficients."""

    name = "image-reconstruction"
    source = (
        "Minimization over the nonconvex sparsity constraint using a hybrid first-order method, "
        "Figures 3 to 5"
    )
    optional_datasets = ("set12",)
    data_kind = "image"

    def protocol(self, scale: Scale) -> Sequence[Setting]:
        names, side, trials = _design(scale)
        size = f"at {side} x {side}, with grey levels in [0, 1]"
        images = [
            Setting(f"Set12's {', '.join(names)}, {size}."),
            Setting("Without Set12, scikit-image's camera stands in, with no verdict.", "ours"),
        ]
        if self.own_name:
            images = [Setting(f"The image's central square, {size}.", "ours")]
        return [
            *images,
            Setting("Haar wavelets, 4 levels; coefficients up to 0.04 are set to zero.", "authors"),
            Setting(
                f"A {_measurements(side)} x {side} standard normal matrix measures each column of "
                "coefficients, which is recovered from zero within its own level.",
                "authors",
            ),
            Setting(
                f"p = 0.4, 0.6 and 0.8. Trials: {trials}. A column ends at a certified "
                f"{BUDGET.tol:g} or after {BUDGET.max_iter:,} iterations.",
                "ours",
            ),
        ]

    def cases(self, scale: Scale) -> Iterator[Case]:
        names, side, trials = _design(scale)
        if self.own_name:
            names = [self.own_name]
        elif not is_cached("set12"):
            names = [STAND_IN]
        for image, p in product(names, EXPONENTS):
            parameters = {"image": image, "side": side, "p": p}
            name = f"{image}, p={p}"
            yield Case(name, ["hybrid-fw-gp"], parameters, trials, BUDGET, solves=side)

    def run(self, case: Case, rng: np.random.Generator, solve: Solve) -> Mapping[str, Any]:
        side = case["side"]
        full = self.own_data if self.own_name else _published_image(case["image"])
        stride = FULL_SIZE // side
        image = SparseImage(full[::stride, ::stride])
        truth = image.coefficients
        matrix = rng.standard_normal((_measurements(side), side))
        operator = as_operator("A", matrix)
        found = np.transpose([solve(noiseless_recovery(operator, c, case["p"])).x for c in truth.T])
        least_norm = np.linalg.lstsq(matrix, matrix @ truth)[0]
        errors = np.linalg.norm(found - truth, axis=0)
        by_density = np.argsort(np.count_nonzero(truth, axis=0), kind="stable")
        sparser_half, denser_half = np.split(by_density, 2)
        shown = denser_half[[0, -1]]
        return {
            "psnr": image.psnr(found),
            "ceiling": image.psnr(truth),
            "least_norm_psnr": image.psnr(least_norm),
            "sparse_error": np.sum(errors[sparser_half] ** 2),
            "dense_error": np.sum(errors[denser_half] ** 2),
            "columns_recovered": int(np.sum(errors <= 1e-3 * np.linalg.norm(truth, axis=0))),
            "original": _grey_levels(image.image),
            "reconstruction": _grey_levels(image.synthesise(found)),
            "column_numbers": shown,
            "true_columns": truth.T[shown],
            "found_columns": found.T[shown],
        }

    def table(self, records: Records) -> Table:
        headers = {"psnr": "PSNR (dB)", "ceiling": "ceiling (dB)", "time": "time (s)"}
        headers["columns_recovered"] = "columns recovered"
        runs = records.frame.rename(columns=headers)
        summary = summarise(runs, ["image", "p", "solver"], list(headers.values()))
        return Table(
            summary.drop(columns="ceiling (dB) sd"),
            "Means over trials. The ceiling is the PSNR of the thresholded image, which exact "
            "recovery attains. A column is recovered if its relative error is at most 1e-3.",
            dict.fromkeys(headers.values(), ".2f") | {"columns recovered": ".0f"},
        ).with_winners(runs, "time (s)", by=["image", "p"])

    def figures(self, records: Records) -> Mapping[str, Figure]:
        first = records.where(trial=records[0].trial)
        house = first.where(image="House") or first.where(image=first[0].row["image"])
        return {"images": _grid(first), "coefficients": _coefficients(house)}

    def claims(self) -> Sequence[Claim]:
        return CLAIMS


def _published_image(name: str) -> Array:
    return stand_in() if name == STAND_IN else set12()[f"{NAMES.index(name) + 1:02}"]


def _grey_levels(image: Array) -> Array:
    return np.round(255 * image.clip(0, 1)).astype(np.uint8)


def _variant(run: Record, records: Records) -> str:
    several = records.frame["solver"].nunique() > 1
    exponent = f"p = {run.row['p']}"
    return f"{plain(run.solver)}, {exponent}" if several else exponent


def _grid(records: Records) -> Figure:
    """Draw a column for each image: the original above its reconstructions."""
    images = list(records.frame["image"].unique())
    rows = ["original", *dict.fromkeys(_variant(run, records) for run in records)]
    figure, axes = panels(len(rows), len(images))
    figure.set_size_inches(max(1.7 * len(images) + 0.3, 3), 1.85 * len(rows))
    for panel in axes.flat:
        panel.set(xticks=[], yticks=[], frame_on=False)
    for panel, label in zip(axes[:, 0], rows, strict=True):
        panel.set_ylabel(label)
    for run in records:
        column = axes[:, images.index(run.row["image"])]
        row = rows.index(_variant(run, records))
        for panel, picture in (column[0], "original"), (column[row], "reconstruction"):
            panel.imshow(run.arrays[picture], cmap="gray", vmin=0, vmax=255)
        column[0].set_title(plain(run.row["image"]))
        column[row].set_title(f"{run.row['psnr']:.2f} dB")
    figure.set_label("The originals and their reconstructions, with PSNR, on the first trial.")
    return figure


def _coefficients(records: Records) -> Figure:
    """Draw two columns of one image, true and recovered, for each p."""
    figure, axes = panels(2, len(records), sharex=True, sharey="row")
    for run, pair in zip(records, axes.T, strict=True):
        columns = (run.arrays[name] for name in ("column_numbers", "true_columns", "found_columns"))
        for panel, number, truth, found in zip(pair, *columns, strict=True):
            rings = {"markerfacecolor": "none", "color": PALETTE[0], "label": "true"}
            panel.plot(np.flatnonzero(truth), truth[truth != 0], "o", **rings)
            visible = np.flatnonzero(found)
            panel.plot(visible, found[visible], ".", ms=3, color=PALETTE[1], label="recovered")
            panel.set_yscale("symlog", linthresh=0.1)
            panel.set_title(f"column {number}, {_variant(run, records)}")
        pair[-1].set_xlabel("row")
    for panel in axes[:, 0]:
        panel.set_ylabel("coefficient")
    figure.set_label(
        f"Nonzero wavelet coefficients of {records[0].row['image']}: "
        "a column of median density above, the densest column below."
    )
    shared_legend(figure)
    return figure
