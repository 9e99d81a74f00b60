"""Every rule for Fan et al., on records that meet it and on spoiled ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion
from gaugebench.experiments.fan_2020.demixing import LAYERS, Demixing
from gaugebench.experiments.fan_2020.matrix_completion import OURS, MatrixCompletion
from gaugebench.experiments.fan_2020.matrix_completion_claims import DUAL, PRIMAL, PUBLISHED
from gaugebench.experiments.fan_2020.phase_retrieval import PhaseRetrieval
from gaugebench.experiments.fan_2020.super_resolution import SuperResolution
from gaugebench.experiments.publish import section
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records


def measure(experiment, case, label):
    """Run one trial here, without a worker."""
    results = []

    def solve(problem, **options):
        limits = {"tol": case.budget.tol, "max_iter": case.budget.max_iter}
        results.append(gb.solve(problem, case.labelled_solvers[label], **limits, **options))
        return results[-1]

    found = experiment.run(case, np.random.default_rng(0), solve)
    scalars = {name: value for name, value in found.items() if np.ndim(value) == 0}
    names = experiment.name, case.name, label, 0
    return Record(*names, results[0].status, parameters=case.parameters, measurements=scalars)


def invented(parameters, measurements, solver="cgm", trial=0, time=1.0):
    names = "invented", "case", solver, trial
    return Record(
        *names, gb.Status.MAX_ITER, time=time, parameters=parameters, measurements=measurements
    )


def table_as_published():
    for (size, solver), row in PUBLISHED.iterrows():
        measurements = {
            "residual": row["residual"],
            "iteration_residual": row["residual"],
            "rank": row["rank"],
            "separation": 0.1,
            "peak_memory_mb": size**2 * (16e-6 if solver == PRIMAL else 3e-6),
        }
        for generator in "stated", "fitted":
            parameters = {"generator": generator, "size": size}
            yield invented(parameters, measurements, solver, time=row["time"])


@cache
def sound_records(kind):
    if kind is MatrixCompletion:
        return list(table_as_published())
    if kind is Demixing:
        names = [f"{how}_{layer}_error" for how in ("two_stage", "refined") for layer in LAYERS]
        return [invented({"side": 500}, dict.fromkeys(names, 1e-3))]
    *_, case = kind().cases("smoke")
    return [measure(kind(), case, next(iter(case.labelled_solvers)))]


def verdict(kind, words, only=None, **changes):
    """Judge the claim that has the words, after changing the records that ``only`` picks."""
    records = []
    for record in sound_records(kind):
        if (only or {}).items() <= record.row.items():
            fields = {name: value for name, value in changes.items() if hasattr(record, name)}
            measurements = {
                name: changes.get(name, old) for name, old in record.measurements.items()
            }
            record = replace(record, measurements=measurements, **fields)
        records.append(record)
    (claim,) = [claim for claim in kind().claims() if words in claim.text]
    return judge(claim, Records(records)).outcome


OF_DUAL = {"solver": DUAL}
REFUTATIONS = [
    (MatrixCompletion, "stated generator", {"size": 5_000}, {"residual": 9_000.0}),
    (MatrixCompletion, "Unit factors", {"generator": "fitted", "size": 250}, {"residual": 30.0}),
    (MatrixCompletion, "recovers a matrix", OF_DUAL, {"iteration_residual": 11.0}),
    (MatrixCompletion, "rank 6", OF_DUAL, {"rank": 2}),
    (MatrixCompletion, "isolated", OF_DUAL | {"size": 250}, {"separation": 1e-9}),
    (MatrixCompletion, "storage", OF_DUAL, {"peak_memory_mb": 900.0}),
    (Demixing, "Two stages", None, {"two_stage_pieces_error": 1.0}),
    (Demixing, "Refits", None, {"refined_noise_error": 0.1}),
    (PhaseRetrieval, "recover the signal", None, {"error": 0.01}),
    (PhaseRetrieval, "aligned", None, {"misalignment": 1e-3}),
    (PhaseRetrieval, "eigenspace", None, {"multiplicity": 10}),
    (SuperResolution, "exposes", None, {"n_found": 4}),
    (SuperResolution, "more finely", None, {"frequency_error": 0.5}),
]
# These miss only where the paper is silent, or in a race between programs that are not its own.
DOUBTS = [
    (MatrixCompletion, "stated generator", {"size": 1_000}, {"residual": 440.0}),
    (MatrixCompletion, "recovers a matrix", OF_DUAL, {"residual": 11.0}),
    (MatrixCompletion, "rank 6", {"solver": PRIMAL}, {"rank": 8}),
    (MatrixCompletion, "isolated", OF_DUAL, {"separation": 1e-3}),
    (MatrixCompletion, "faster", None, {"time": 1.0}),
    (Demixing, "Two stages", None, {"two_stage_pieces_error": 0.5}),
    (PhaseRetrieval, "aligned", None, {"status": gb.Status.MAX_ITER}),
    (PhaseRetrieval, "eigenspace", None, {"multiplicity": 4}),
]


@pytest.mark.parametrize(("kind", "words", "only", "changes"), REFUTATIONS + DOUBTS)
def test_a_spoiled_record_changes_the_verdict(kind, words, only, changes):
    refutes = (kind, words, only, changes) in REFUTATIONS
    assert verdict(kind, words) == "reproduced"
    assert verdict(kind, words, only, **changes) == ("differs" if refutes else "inconclusive")


@pytest.mark.parametrize("kind", [MatrixCompletion, Demixing, PhaseRetrieval, SuperResolution])
def test_every_claim_has_a_place_and_a_spoiler(kind):
    for claim in kind().claims():
        spoilers = DOUBTS if claim.kind == "timing" else REFUTATIONS
        assert claim.where
        assert any(own is kind and words in claim.text for own, words, *_ in spoilers), claim.text


def test_runs_that_name_no_generator_count_as_the_stated_one():
    stated = Records(sound_records(MatrixCompletion)).where(generator="stated")
    unnamed = Records(replace(run, parameters={"size": run.row["size"]}) for run in stated)
    outcomes = [judge(claim, unnamed).outcome for claim in MatrixCompletion().claims()]
    assert outcomes == ["reproduced", "not run", *["reproduced"] * 5]
    table = MatrixCompletion().table(unnamed).frame
    assert table["published residual"].tolist() == table["residual of X"].tolist()


def test_our_solver_is_shown_and_enters_no_verdict_even_if_it_fails():
    experiment, published = MatrixCompletion(), sound_records(MatrixCompletion)
    ours = measure(experiment, next(experiment.cases("smoke")), OURS)
    assert OURS in experiment.table(Records([*published, ours])).frame["solver"].tolist()

    experiment.figures, experiment.compares_solvers = lambda records: {}, False  # slow to draw
    failed = replace(ours, status=gb.Status.FAILED, reason="it crashed", measurements={})
    verdicts = section(experiment, Records([*published, failed])).verdicts
    assert [verdict.outcome for verdict in verdicts] == ["reproduced"] * 7


def test_a_run_measures_what_dense_algebra_does():
    experiment = MatrixCompletion()
    _, case, _ = experiment.cases("smoke")
    observed, truth = completion(np.random.default_rng(0), 250, 2)
    radius = np.linalg.norm(truth.dense(), "nuc")
    B = observed.toarray()
    X = np.zeros_like(B)
    for _ in range(10):  # Algorithm 6.2, with exact line search
        R = (B != 0) * (B - X)
        left, _, right = np.linalg.svd(R)
        move = radius * np.outer(left[:, 0], right[0]) - X
        X += min(1, np.vdot(R, move) / np.sum(move[B != 0] ** 2)) * move
    R = (B != 0) * (B - X)
    first, second, *_ = np.linalg.svd(R, compute_uv=False)
    squares = np.linalg.svd(X, compute_uv=False) ** 2

    primal = measure(experiment, case, PRIMAL).measurements
    dual = measure(experiment, case, DUAL).measurements
    assert primal["residual"] == pytest.approx(np.linalg.norm(R))
    assert primal["rank"] == np.sum(np.cumsum(squares) < 0.9**2 * squares.sum()) + 1
    assert dual["iteration_residual"] == pytest.approx(np.linalg.norm(R))
    assert dual["separation"] == pytest.approx(1 - second / first, rel=1e-4)


def test_unit_factors_have_columns_of_length_one():
    _, truth = completion(np.random.default_rng(0), 50, 3, unit_factors=True)
    np.testing.assert_allclose(np.linalg.norm([truth.left, truth.right], axis=1), 1)
