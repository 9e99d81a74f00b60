"""What a run measures, how fairly, and how exactly it repeats."""

import json
import os
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import gaugebench as gb
from gaugebench.datasets.download import MissingData
from gaugebench.runner.options import Options
from gaugebench.runner.plan import Budget, Case, Study
from gaugebench.runner.store.folder import open_folder
from gaugebench.runner.workers import problem_state
from tests.runner.support import numbers, run, stored
from tests.runner.toys import Descent, Toy, lasso

seen = []  # in a worker: whether each solve found the norm already computed


@dataclass(frozen=True)
class SlowStarter(Descent):
    def iterate(self, problem, x0):
        if not seen:
            time.sleep(1)
        seen.append("squared_norm" in vars(problem.loss.operator))
        yield from super().iterate(problem, x0)


class Probe(Study):
    """Each case is the method of its name."""

    name = "probe"

    def cases(self, scale):
        names = "first", "threads", "twice", "never", "missing", "unstorable", "varied"
        return [Case(name, ["slow-starter"], budget=Budget(max_iter=30)) for name in names]

    def solver(self, spec):
        return SlowStarter()

    def run(self, case, rng, solve):
        return getattr(self, case.name)(lasso(rng), solve)

    def first(self, problem, solve):
        time.sleep(0.5)
        assert problem.loss.lipschitz > 0
        calls = []
        solve(problem, callback=lambda iterate: calls.append(iterate.n_iter))
        threadpool_limits(2)
        return {"seen": list(seen), "calls": calls, "pid": os.getpid()}

    def threads(self, problem, solve):
        import numba

        solve(problem)
        counts = [pool["num_threads"] for pool in threadpool_info()]
        return {"most": max(*counts, numba.config.NUMBA_NUM_THREADS), "pid": os.getpid()}

    def twice(self, problem, solve):
        seen[:] = [None]
        results = solve(problem), solve(problem, x0=np.ones(8))
        return {"objectives": [r.objective for r in results], "seen": seen[1:]}

    def never(self, problem, solve):
        return {}

    def missing(self, problem, solve):
        raise MissingData("put the files in the cache")

    def unstorable(self, problem, solve):
        return {"result": solve(problem)}

    def varied(self, problem, solve):
        solve(problem, callback=lambda iterate: {"phase": "late" if iterate.n_iter else "early"})
        scalars = {"none": None, "flag": np.True_, "text": "=1+1", "top": np.inf}
        return {**scalars, "grid": np.eye(2, 3, dtype=np.complex64).T, "empty": np.zeros((0, 2))}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        run([Probe()], folder)
    return folder


@pytest.fixture(scope="module")
def probe(folder):
    return {record.case: record for record in open_folder(folder).records}


def test_loading_and_first_call_costs_are_off_the_clock(probe):
    assert probe["first"].time < 0.5


def test_neither_the_study_nor_the_warm_up_leaves_cached_results(probe):
    assert probe["first"].arrays["seen"].tolist() == [False, False]


def test_the_warm_up_is_hidden_from_callbacks(probe):
    assert probe["first"].arrays["calls"].tolist() == probe["first"].trace["n_iter"].tolist()


def test_a_worker_is_reused_and_keeps_to_one_thread(probe):
    assert probe["threads"].measurements == {"most": 1, "pid": probe["first"].measurements["pid"]}


def test_solves_add_up_and_pay_once_for_what_they_share(probe):
    record = probe["twice"]
    assert (record.status, record.n_iter) == ("max_iter", 60)
    assert record.objective == record.arrays["objectives"].sum()
    assert record.arrays["seen"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("case", "status", "reason"),
    [
        ("never", "failed", "never called solve"),
        ("missing", "skipped", "put the files in the cache"),
        ("unstorable", "failed", "is not a real number"),
    ],
)
def test_a_study_s_own_troubles_are_explained(probe, case, status, reason):
    assert probe[case].status == status
    assert reason in probe[case].reason


def test_measurements_come_back_as_they_were(probe):
    record = probe["varied"]
    assert record.measurements == {"none": None, "flag": True, "text": "=1+1", "top": np.inf}
    np.testing.assert_array_equal(record.arrays["grid"], np.eye(3, 2, dtype="F"), strict=True)
    assert record.arrays["empty"].shape == (0, 2)
    assert record.trace["phase"][:2].tolist() == ["early", "late"]


def test_the_manifest_says_how_the_runs_were_made(folder, probe):
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest == open_folder(folder).manifest
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["threads"] == {"blas": 1, "numba": 1}
    assert manifest["machines"][probe["first"].machine]["cpu"] == manifest["cpu"] != ""
    assert manifest["blas"]
    assert manifest["command"]
    assert "commit" in manifest


def test_one_seed_gives_the_same_numbers_for_any_jobs_and_order(tmp_path):
    solvers = ["[]", "[fault=gambles]"]
    first, _ = run([Toy(solvers, (8, 9), 4, max_iter=12)], tmp_path / "a", seed=5)
    second, _ = run([Toy(solvers[::-1], (9, 8), 4, max_iter=12)], tmp_path / "b", seed=5, jobs=2)
    a, b = (numbers(r).set_index(["case", "solver", "trial"]).sort_index() for r in (first, second))
    pd.testing.assert_frame_equal(a, b, check_exact=True)
    for record in first:
        instance = lasso(np.random.default_rng([5, record.trial]), record.parameters["n"])
        np.testing.assert_array_equal(record.arrays["b"], instance.loss.targets)


def test_a_study_may_hold_lambdas_and_classes_that_no_module_has(tmp_path):
    target = np.arange(3.0)

    class Jump(gb.Solver):
        name = "jump"

        def iterate(self, problem, x0):
            yield np.maximum(target - 0.5, 0)

    class InMemory(Study):
        name = "in-memory"

        def cases(self, scale):
            return [Case("only", ["jump"])]

        def solver(self, spec):
            return Jump()

        def run(self, case, rng, solve):
            solve(gb.Problem(loss, gb.Linear(0.5)))
            return {}

    loss = gb.Smooth(lambda x: ((x - target) ** 2).sum() / 2, lambda x: x - target, 3)
    (record,), _ = run([InMemory()], tmp_path)
    assert (record.status, record.objective) == ("converged", 1.25)


def test_a_known_norm_is_not_forgotten_and_sparse_data_are_watched():
    projection = gb.Problem(gb.SquaredDistance([1.0, 2.0]), gb.Ball(1))
    problem_state.forget_cached(problem_state.parts_of(projection))
    assert vars(projection.loss.operator)["squared_norm"] == 1
    problem = gb.Problem(gb.LeastSquares(sparse.eye_array(3), np.ones(3)), gb.Ball(1))
    snapshot = problem_state.Snapshot(problem_state.parts_of(problem))
    assert problem.loss.lipschitz == pytest.approx(1)
    assert not snapshot.changed()
    problem.loss.operator.matrix.data = np.zeros(3)
    assert snapshot.changed()


def test_a_user_s_loss_may_keep_its_own_accounts():
    class Metered(gb.SquaredDistance):
        spent = 0.0

        def value(self, x):
            self.spent += 1
            return super().value(x)

    problem = gb.Problem(Metered([1.0, 2.0]), gb.Ball(1))
    problem.objective(np.zeros(2))
    snapshot = problem_state.Snapshot(problem_state.parts_of(problem))
    problem.objective(np.ones(2))
    assert not snapshot.changed()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (Toy(["fitsa"]), "unknown solver 'fitsa'"),
        (Toy(["fista[speed=2]"]), "unknown option 'speed'"),
        (Toy(sizes=(8, 8)), "2 cases named 'n=8'"),
        (Toy(sizes=(8j,)), "in the parameters of toy"),
        (Toy(trials=-1), "trials"),
    ],
)
def test_a_faulty_plan_is_refused_before_anything_runs(tmp_path, study, message):
    with pytest.raises(ValueError, match=message):
        run([Toy(name="sound"), study], tmp_path)
    assert not stored(tmp_path)


@pytest.mark.parametrize(
    "option",
    [{"scale": "huge"}, {"seed": -1}, {"jobs": 0}, {"max_time": np.nan}, {"memory_limit": "4"}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Options(**option)


@pytest.mark.parametrize("size", [2**31, "2GiB", "2048 mib", "2.147483648G"])
def test_memory_sizes(size):
    assert Options(memory_limit=size).limits().memory == 2**31
