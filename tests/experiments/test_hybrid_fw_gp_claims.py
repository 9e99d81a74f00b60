"""Each claim of the hybrid paper on invented records: sound ones, and the same ones spoiled."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gaugebench.experiments.hybrid_fw_gp.image_reconstruction import NAMES, ImageReconstruction
from gaugebench.experiments.hybrid_fw_gp.lp_projection import LpProjection
from gaugebench.experiments.hybrid_fw_gp.lp_projection_claims import HYBRID, PUBLISHED
from gaugebench.experiments.hybrid_fw_gp.sparse_recovery import SparseRecovery
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status


def record(solver, trial, objective=1.0, time=1.0, **columns):
    fields = {"objective": objective, "time": time, "measurements": columns}
    return Record("", "", solver, trial, Status.STALLED, **fields)


def projections():
    """Table 2 itself, as six trials."""
    sizes = {"n": 100_000, "radius": 900.0, "excess": 1.0, "nonzeros": 1, "cut_short": False}
    return [
        record(solver, trial, p=p, **sizes, **row)
        for (p, solver), row in PUBLISHED.to_dict("index").items()
        for trial in range(6)
    ]


def recoveries():
    return [
        record(
            solver,
            trial,
            **case.parameters,
            success=case["m"] >= 500,
            recovery_time=1.0 if solver == HYBRID else 2.0,
        )
        for case in SparseRecovery().cases("standard")
        for solver, trial in product(case.solvers, range(case.trials))
    ]


def images():
    noise = np.random.default_rng(0).normal
    return [
        record(
            HYBRID,
            0,
            image=image,
            p=p,
            psnr=noise(27 + 10 * p, 0.3),
            least_norm_psnr=12.0,
            dense_error=noise(50 - 50 * p),
            sparse_error=noise(5 - 5 * p, 0.1),
        )
        for image, p in product(NAMES, (0.4, 0.6, 0.8))
    ]


def changed(run, where, values):
    if any(run.row[name] != value for name, value in where.items()):
        return run
    fields = {name: value for name, value in values.items() if name not in run.measurements}
    measured = {name: value for name, value in values.items() if name in run.measurements}
    return replace(run, **fields, measurements=run.measurements | measured)


SOUND = {LpProjection: projections(), SparseRecovery: recoveries(), ImageReconstruction: images()}
CLAIMS = {claim.text: (claim, SOUND[kind]) for kind in SOUND for claim in kind().claims()}
SOLVED = {"r_opt": 0.0, "r_fea": 0.0}
LOST = {"success": False, "recovery_time": np.nan}
LOWEST = "The lowest objective is the hybrid method's, and LCPP's at p = 0.9"
RACE = "The hybrid method is the fastest of those that solve the problem"
ZENG = "FW-Zeng does not solve the problem within the time limit"
UNCONFIRMABLE = "The images are recovered at every p"
SPOILERS = {  # which runs to change, and to what
    "The hybrid method solves the problem at every p": ({"solver": HYBRID, "p": 0.7}, {"r_opt": 1}),
    LOWEST: ({"solver": "irbp", "p": 0.5}, {"objective": 47630.0}),
    "The hybrid method alone succeeds at p = 0.1": ({"solver": "irbp", "p": 0.1}, SOLVED),
    RACE: ({"solver": HYBRID, "p": 0.5}, {"r_fea": 1.0}),
    ZENG: ({"solver": "fw-zeng", "p": 0.1}, SOLVED),
    "Every method recovers the signal from enough measurements": (
        {"solver": "IHT", "m": 850},
        LOST,
    ),
    "The hybrid method is the fastest": ({"solver": HYBRID, "m": 850}, LOST),
    "The hybrid method also recovers under the Cauchy loss": (
        {"nonzeros": "Gaussian", "m": 850},
        LOST,
    ),
    "The hybrid method recovers from half as many measurements as unknowns": (
        {"solver": HYBRID, "m": 500},
        LOST,
    ),
    UNCONFIRMABLE: ({"p": 0.4}, {"psnr": 11.0}),
    "A larger p gives a higher PSNR": ({"p": 0.8}, {"psnr": 29.0}),
    "A larger p gains where the coefficients are not very sparse": (
        {"p": 0.4},
        {"sparse_error": 50.0},
    ),
}


def outcome(text, where=None, values=None):
    claim, runs = CLAIMS[text]
    return judge(claim, Records(changed(run, where or {}, values or {}) for run in runs)).outcome


@pytest.mark.parametrize("text", CLAIMS)
def test_a_spoiled_record_turns_each_claim_to_differs(text):
    claim, _ = CLAIMS[text]
    assert claim.where or claim.kind == "ours"
    assert outcome(text) == ("inconclusive" if text == UNCONFIRMABLE else "reproduced")
    assert outcome(text, *SPOILERS[text]) == "differs"


@pytest.mark.parametrize(
    ("text", "where", "values"),
    [
        (RACE, {"solver": "irbp", "p": 0.9}, {"time": 0.1}),
        (ZENG, {"solver": "fw-zeng", "p": 0.9}, SOLVED),
        (LOWEST, {"solver": "irbp", "p": 0.5, "trial": 0}, {"objective": 47000.0}),
        (ZENG, {"solver": "fw-zeng", "p": 0.9}, {"cut_short": True}),
        (LOWEST, {"solver": "lcpp", "p": 0.9}, {"objective": 5e4, "status": Status.MAX_ITER}),
        ("The hybrid method is the fastest", {"solver": "IHT"}, {"recovery_time": 0.1}),
    ],
)
def test_our_speed_our_limit_or_one_odd_draw_neither_refutes_nor_confirms(text, where, values):
    assert outcome(text, where, values) == "inconclusive"


def test_the_lowest_objective_must_be_lcpps_where_the_table_says_so():
    assert outcome(LOWEST, {"solver": HYBRID, "p": 0.9}, {"objective": 47940.0}) == "differs"


def test_smaller_problems_give_no_verdict():
    for text in LOWEST, "The hybrid method is the fastest":
        assert outcome(text, {}, {"n": 50}) == "not run"


def test_the_table_has_each_published_value_beside_ours():
    table = LpProjection().table(Records(projections())).frame
    for name in "objective", "R_opt", "R_fea", "time (s)":
        assert table.columns[table.columns.get_loc(name) + 1] == f"published {name}"
        np.testing.assert_allclose(table[name], table[f"published {name}"])


def test_at_the_papers_scale_only_the_papers_200_seconds_limit_fw_zeng():
    experiment = LpProjection()
    for case in experiment.cases("paper"):
        solver = experiment.solver(case.solvers["fw-zeng"])
        assert (solver.stop_time, solver.stop_iter) == (200, None)
        assert (case.budget.max_time, case.budget.max_iter) == (200, None)
