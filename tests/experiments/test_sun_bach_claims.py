"""Each rule on Sun and Bach accepts invented runs that behave as published, and no spoiled ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.experiments import registry
from gaugebench.experiments.sun_bach_2020 import rules
from gaugebench.experiments.sun_bach_2020.measurements import checkpoints
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records


def synthetic_run(case, t):
    is_flat = (case["exponent"] or 2) < 1.5
    trace = {
        "objective": np.where(is_flat & (t > 0) & (t < 10_000), 1e6, 0.5 + 0.2 / (1 + t)),
        "gap": 1 / (1 + t),
        "objective_error": 1 / (1 + t),
        "gradient_error": 1 / (1 + t) ** 2,
        "n_kept": np.where(t > 100 / (case["weight"] or 1), 5, 50),
    }
    return trace, {"kept": 5, "support": 3, "wrongly_screened": 0}


def mnist_run(case, t):
    is_strong = case["value"] > 0.005 if case["penalty"] == "squared" else case["value"] < 2
    kept, error = (20, 0.15) if is_strong else (784, 0.05)
    return {}, {"kept": kept, "nonzeros": 15, "test_error": error, "wrongly_screened": 0}


def sensing_run(case, t):
    setting = case.parameters
    mildness = setting.get("theta") or setting.get("radius") or 1 / setting["weight"]
    trace = {"objective": np.ones(t.size), "tangent_gap": 1 / (1 + t + case["t0"])}
    return trace, {
        "screening_error": 0,
        "wrongly_screened": 0,
        "identifying_gap": 1e-3,
        "identified_at": 50 * mildness,
        "support": 2 if "theta" in setting else 4,
        "limit_support_error": 5 - np.log10(mildness),
    }


def structured_run(case, t):
    trace = {"objective": np.ones(t.size), "tangent_gap": 1 / (t + case["t0"])}
    marked = 3 if case["variance"] == "1" else 1  # the other variance must enter no verdict
    return trace, {"share_on_peaks": 1.0, "peaks_in_use": 1.0, "marked": marked, "stray_peaks": 0}


def dorothea_run(case, t):
    f1 = 0.33 if case.name == "unregularised" else 0.57
    return {}, {"test_f1": f1, "best_test_f1": f1}


INVENTORS = {
    "cgm-synthetic": synthetic_run,
    "mnist-screening": mnist_run,
    "sensing": sensing_run,
    "group-sensing": structured_run,
    "tv-sensing": structured_run,
    "dorothea": dorothea_run,
}
CLAIMS = {(name, c.text): c for name in INVENTORS for c in registry.create(name).claims()}


@cache
def invented(name, scale="standard"):
    """Return up to two trials of each of an experiment's cases."""
    records = []
    for case in registry.create(name).cases(scale):
        budget = case["iterations"]
        t = np.array([0, *checkpoints(budget)])
        trace, measurements = INVENTORS[name](case, t)
        [solver] = case.labelled_solvers
        run = Record(name, case.name, solver, 0, gb.Status.MAX_ITER, n_iter=budget)
        run = replace(run, parameters=case.parameters, measurements=measurements)
        run = replace(run, trace={"n_iter": t, **trace})
        records += [replace(run, trial=trial) for trial in range(min(case.trials, 2))]
    return Records(records)


def measuring(**values):
    return lambda run: replace(run, measurements=run.measurements | values)


def inverting(name):
    return lambda run: measuring(**{name: 1 / run.measurements[name]})(run)


def falling(column, power):
    return lambda run: replace(
        run, trace=run.trace | {column: (1.0 + run.trace["n_iter"]) ** power}
    )


def never_screening(run):
    return replace(run, trace=run.trace | {"n_kept": np.full_like(run.trace["n_kept"], 50)})


def only(spoil, **setting):
    return lambda run: spoil(run) if setting.items() <= run.row.items() else run


def outcome(key, spoil):
    return judge(CLAIMS[key], Records(map(spoil, invented(key[0])))).outcome


LOSES_A_FEATURE = [measuring(wrongly_screened=1)]
MISALIGNED = [measuring(share_on_peaks=0.8), measuring(peaks_in_use=0.1)]
MISPLACED = [only(measuring(marked=2), trial=1), measuring(stray_peaks=1)]
SPOILERS = {
    "cgm-synthetic": {
        "The gap falls as 1/t": [only(falling("gap", -0.5), case="ball")],
        "Exponents below 1.5 diverge": [
            only(falling("objective", -1), exponent=1.25),
            only(falling("objective", 1), exponent=1.5),
        ],
        "All three residuals fall as 1/t": [
            falling(column, -0.5) for column in ("gap", "objective_error", "gradient_error")
        ],
        "The squared gradient error falls almost twice as fast as the gap": [
            falling("gradient_error", -1),
            falling("gradient_error", -3),
        ],
        "A larger weight screens sooner": [only(never_screening, weight=10)],
        "No feature of the solution is screened": LOSES_A_FEATURE,
    },
    "mnist-screening": {
        "No feature of the solution is screened": LOSES_A_FEATURE,
        "The iterate is much sparser than screening can certify": [
            only(measuring(nonzeros=700), penalty=penalty) for penalty in ("squared", "ball")
        ],
        "Certified sparsity costs accuracy": [only(inverting("test_error"), penalty="barrier")],
    },
    "sensing": {
        "The gap falls as 1/t": [only(falling("tangent_gap", -0.5), theta=0.5, exponent=5)],
        "The screening error reaches 0": [
            only(measuring(screening_error=1), theta=0.5),
            only(measuring(screening_error=1, wrongly_screened=1, identifying_gap=0), radius=1),
        ],
        "Aggressive settings screen sooner": [inverting("identified_at")],
        "Concavity speeds screening and sparsifies the solution": [
            only(measuring(identified_at=100_000), solver="rp-cgm"),
            only(measuring(support=4), solver="rp-cgm"),
        ],
        "Mild settings recover the true support better": [inverting("limit_support_error")],
    },
    "group-sensing": {
        "The iterate's blocks are the dual peaks": MISALIGNED,
        "Dual peaks mark the planted pulses": MISPLACED,
    },
    "tv-sensing": {
        "The gap falls as 1/t": [falling("tangent_gap", -0.4)],
        "The iterate's blocks are the dual peaks": MISALIGNED,
        "Dual peaks mark the planted jumps": MISPLACED,
    },
    "dorothea": {
        "The best sparse model reaches a test F1 of about 0.3": [measuring(best_test_f1=0.4)],
        "Without regularisation the test F1 is about 0.16": [measuring(test_f1=0.5)],
    },
}
each_claim = pytest.mark.parametrize("key", CLAIMS, ids=": ".join)


@each_claim
def test_a_rule_accepts_sound_runs_and_rejects_each_spoiled_kind(key):
    name, text = key
    assert outcome(key, lambda run: run) == "reproduced"
    assert {outcome(key, spoil) for spoil in SPOILERS[name][text]} == {"differs"}


@each_claim
def test_a_claim_is_placed_in_its_paper_or_is_ours(key):
    assert bool(CLAIMS[key].where) != (CLAIMS[key].kind == "ours")


@pytest.mark.parametrize("key", [key for key in CLAIMS if CLAIMS[key] is not rules.SAFETY])
def test_short_runs_get_no_verdict(key):
    assert judge(CLAIMS[key], invented(key[0], "smoke")).outcome == "not run"


def test_runs_stored_without_a_measurement_get_no_verdict():
    key = "sensing", "Aggressive settings screen sooner"
    assert outcome(key, lambda run: replace(run, measurements={})) == "not run"


def test_unfinished_screening_refutes_nothing():
    unfinished = measuring(screening_error=3, identifying_gap=1e-12)
    assert outcome(("sensing", "The screening error reaches 0"), unfinished) == "inconclusive"


def test_solutions_with_one_nonzero_say_nothing_of_the_gradient_error():
    key = "cgm-synthetic", "The squared gradient error falls almost twice as fast as the gap"
    assert outcome(key, measuring(support=1)) == "inconclusive"


def test_one_trial_decides_no_rate():
    claim = CLAIMS["tv-sensing", "The gap falls as 1/t"]
    assert judge(claim, invented("tv-sensing").where(trial=0)).outcome == "inconclusive"


@pytest.mark.parametrize(("power", "expected"), [(-1, "reproduced"), (-0.5, "differs")])
def test_one_lucky_gap_does_not_decide_the_rate(power, expected):
    def lucky(run):
        t = run.trace["n_iter"]
        gap = (1.0 + t) ** power
        gap[np.searchsorted(t, 3000)] = 0
        return replace(run, trace=run.trace | {"gap": gap})

    assert outcome(("cgm-synthetic", "The gap falls as 1/t"), lucky) == expected


def test_a_gap_that_ends_at_rounding_falls_fast_enough():
    assert outcome(("cgm-synthetic", "The gap falls as 1/t"), falling("gap", -9)) == "reproduced"
