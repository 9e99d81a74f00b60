"""Each rule on El Halabi et al. (2017), on invented records that follow the paper or spoil it."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic import planted
from gaugebench.experiments.el_halabi_2017 import latent_group_lasso_claims as figure_2
from gaugebench.experiments.el_halabi_2017 import latent_group_prox_claims as table_1
from gaugebench.experiments.el_halabi_2017.lasso_gpm import LassoGpm
from gaugebench.experiments.el_halabi_2017.latent_group_lasso import LatentGroupLasso
from gaugebench.experiments.el_halabi_2017.latent_group_prox import LatentGroupProx
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records

NEVER = np.nan
TRIALS = 5
SOLVERS = "ista", "fista", "gpm", "acc-gpm"
ITERATIONS = {
    10: (NEVER, 884, 52, 401),
    50: (NEVER, 524, 325, 1475),
    100: (NEVER, 553, NEVER, NEVER),
}


def record(case, solver, trial, parameters, measurements, **fields):
    given = {"parameters": parameters, "measurements": measurements, **fields}
    return Record("", case, solver, trial, gb.Status.CONVERGED, **given)


def lasso(changed=None, gpm_error=1e-4, trials=TRIALS, size=1000):
    """A run's estimation error falls from 1 to its last value as it nears the target."""
    rng = np.random.default_rng(0)
    runs = []
    for (nonzeros, counts), trial in product(ITERATIONS.items(), range(trials)):
        for solver, usual in zip(SOLVERS, counts, strict=True):
            count = (changed or {}).get((nonzeros, solver), usual) * rng.uniform(0.9, 1.1)
            trace = {
                "n_iter": np.array([0, np.nan_to_num(count, nan=3000)]),
                "estimation_error": np.array([1, gpm_error if solver == "gpm" else 1e-4]),
            }
            measured = {"iterations_to_target": count}
            runs.append(
                record("", solver, trial, {"p": size, "s": nonzeros}, measured, trace=trace)
            )
    return Records(runs)


def group_lasso(cyclic=(1e-4,), gpm=1e-12, fista_count=800, gpm_count=3000, limit=5000):
    """Cyclic projections have a least error for each draw of the first case."""
    rng = np.random.default_rng(0)

    def run(case, solver, trial, error, count):
        measured = {"iterations_to_target": count * rng.uniform(0.9, 1.1)}
        trace = {"objective_error": np.array([1, error, 2 * error])}
        return record(case, solver, trial, {"limit": limit}, measured, trace=trace)

    runs = [run("first", figure_2.CYCLIC, n, error, NEVER) for n, error in enumerate(cyclic)]
    for case, trials in ("first", len(cyclic)), ("further", 4):
        for trial in range(trials):
            runs.append(run(case, figure_2.GPM, trial, gpm, gpm_count))
            runs.append(run(case, figure_2.DYKSTRA, trial, 1e-12, fista_count))
    return Records(runs)


def proxes(size_power=1, accuracy_power=1, speed_up=300, sizes=table_1.SIZES, counted=True):
    rng = np.random.default_rng(0)
    runs = []
    for size, trial in product(sizes, range(TRIALS)):
        exact = {"p": size, "accuracy": 0.0}
        runs.append(record("", table_1.PROGRAM, trial, exact, {"error": 0.0}, time=1.0))
        for accuracy in table_1.ACCURACIES:
            measured = {"error": accuracy}
            if counted:
                count = size**size_power / accuracy**accuracy_power
                measured["cyclic_projections"] = count * rng.uniform(0.9, 1.1)
            cell = {"p": size, "accuracy": accuracy}
            runs.append(record("", table_1.CYCLIC, trial, cell, measured, time=speed_up))
    return Records(runs)


FAITHFUL = {LassoGpm: lasso, LatentGroupLasso: group_lasso, LatentGroupProx: proxes}
CLAIMS = {claim.text: (claim, make) for kind, make in FAITHFUL.items() for claim in kind().claims()}
RACES = [text for text, (claim, _) in CLAIMS.items() if claim.kind == "timing"]
SPOILERS = {
    "l1-GPM beats ISTA and FISTA on a very sparse truth": [
        {"changed": {(10, "gpm"): 1500}},
        {"changed": {(10, "ista"): 20}},
    ],
    "l1-GPM estimates a very sparse truth better": [{"gpm_error": 2.0}],
    "l1-GPM's lead vanishes as the truth gets denser": [{"changed": {(50, "gpm"): 60}}],
    "The l1 methods fall behind near the phase transition": [
        {"changed": {(100, "gpm"): 200}},
        {"changed": {(100, "acc-gpm"): 200}},
    ],
    "l1-accGPM is slower than l1-GPM on a sparse truth": [{"changed": {(10, "acc-gpm"): 30}}],
    "FISTA with cyclic projections does not reach the solution": [{"cyclic": [1e-10]}],
    "accGPM in the inf-norm gets closer to the optimum": [{"gpm": 1e-3}, {"cyclic": [1e-10]}],
    "FISTA has the better rate per iteration": [{"gpm_count": 400}, {"fista_count": NEVER}],
    "The cost of cyclic projections is inversely proportional to the accuracy": [
        {"accuracy_power": 0.3},
        {"accuracy_power": 2},
    ],
    "The cost of cyclic projections is proportional to the dimension": [
        {"size_power": 0},
        {"size_power": 2},
    ],
}


def outcome(text, **changes):
    claim, make = CLAIMS[text]
    return judge(claim, make(**changes)).outcome


@pytest.mark.parametrize("text", [text for text in CLAIMS if text not in RACES])
def test_a_rule_holds_until_its_records_are_spoiled(text):
    assert outcome(text) == "reproduced"
    assert {outcome(text, **spoiler) for spoiler in SPOILERS[text]} == {"differs"}


@pytest.mark.parametrize("speed_up", [0.01, 1e4])
@pytest.mark.parametrize("text", RACES)
def test_our_race_does_not_judge_the_papers(text, speed_up):
    assert outcome(text, speed_up=speed_up) == "inconclusive"


@pytest.mark.parametrize("text", CLAIMS)
def test_a_smaller_scale_gets_no_verdict(text):
    claim, make = CLAIMS[text]
    smaller = {lasso: {"size": 100}, group_lasso: {"limit": 25}, proxes: {"sizes": [64, 128]}}
    assert claim.where
    assert outcome(text, **smaller[make]) == "not run"


def test_weak_evidence_is_inconclusive():
    one_draw = lasso(trials=1)
    assert {judge(claim, one_draw).outcome for claim in LassoGpm().claims()} == {"inconclusive"}
    rate = "FISTA has the better rate per iteration"
    assert outcome(rate, fista_count=NEVER, gpm_count=NEVER) == "inconclusive"
    stops_short = "FISTA with cyclic projections does not reach the solution"
    assert outcome(stops_short, cyclic=[1e-4, 1e-10]) == "inconclusive"


def test_runs_without_counts_keep_their_table():
    growth = "The cost of cyclic projections is proportional to the dimension"
    assert outcome(growth, counted=False) == "not run"
    table = LatentGroupProx().table(proxes(counted=False, speed_up=7)).frame
    assert "projections" not in table
    row = table.query("p == 256 and accuracy == 1e-5").iloc[0]
    assert row["speed-up"] == pytest.approx(7)
    assert row["published speed-up"] == pytest.approx(170.6 / (0.614 + 0.006))


def test_the_count_of_projections_agrees_with_the_plain_recursion():
    experiment = LatentGroupProx()
    case = next(experiment.cases("smoke"))
    solve = partial(gb.solve, solver=case.solvers[table_1.CYCLIC], max_iter=1)
    counted = experiment.run(case, np.random.default_rng(0), solve)["cyclic_projections"]

    problem, centre = planted.group_denoising(np.random.default_rng(0), case["p"])
    groups, weight = problem.atoms.groups, problem.penalty.weight
    exact = problem.atoms.prox(centre, weight)
    projected = centre.copy()
    steps = 0
    while np.linalg.norm(centre - projected - exact) > case["accuracy"] * np.linalg.norm(exact):
        for group in groups:
            steps += 1
            projected[group] = gb.L1().project(projected[group], weight)
            projected += (centre - projected) / (steps + 1)
    assert steps <= counted <= 1.1 * steps + len(groups)
