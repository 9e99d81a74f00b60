"""Constants and offsets in data, under an intercept and standardisation."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from gaugebench._cli import main
from gaugebench.datasets.design import standardise

rng = np.random.default_rng(0)
# Multiples of 2^-10, which an offset of 1e12 leaves exact; the first column alone is full.
A = (
    np.round(1024 * rng.standard_normal((60, 4)))
    / 1024
    * (rng.random((60, 4)) < [1, 0.7, 0.3, 0.3])
)
B = A @ [1, -1, 2, 0] + rng.standard_normal(60)
SHARES = rng.dirichlet(np.ones(7), 60)
TOTAL = SHARES.sum(axis=1)
storages = pytest.mark.parametrize("storage", [np.array, sparse.csr_array])


@pytest.fixture
def solve(tmp_path, capsys):
    def run(table, options):
        path = tmp_path / ("data.npz" if sparse.issparse(table) else "data.npy")
        (sparse.save_npz if sparse.issparse(table) else np.save)(path, table)
        assert (
            main(["solve", str(path), "--json", "--intercept", "--problem", *options.split()]) == 0
        )
        answer = json.loads(capsys.readouterr().out)
        assert answer["status"] == "converged"
        return answer

    return run


@storages
@pytest.mark.parametrize("scale", [1e-200, 1, -3e9, 1e200])
def test_standardising_tells_rounding_from_spread_at_any_scale(scale, storage):
    assert np.ptp(TOTAL) > 0
    columns = scale * np.c_[A, TOTAL, 1e12 + A[:, 0]]
    design = standardise(storage(columns), True)
    matrix = sparse.csr_array(design.matrix).toarray()
    assert_array_equal(matrix[:, 4], 0)
    assert_allclose(
        design.scales[[0, 1, 2, 3, 5]] / abs(scale), A.std(axis=0)[[0, 1, 2, 3, 0]], 1e-3
    )


@storages
def test_rounding_in_single_precision_is_told_from_small_whole_numbers(storage):
    total = SHARES.astype(np.float32).sum(axis=1).astype(float)
    assert np.ptp(total) > 0
    for column, varies in (total, False), (4e6 + (B > 0), True):
        design = standardise(storage(np.c_[A, column]), True)
        assert (abs(design.matrix[:, [4]]).sum() > 0) == varies


@storages
@pytest.mark.parametrize("flag", ["", "--standardise"])
@pytest.mark.parametrize("problem", ["lasso", "logistic", "lp-ball --radius 2.5"])
def test_an_offset_and_a_constant_column_change_only_the_intercept(solve, problem, flag, storage):
    targets = np.sign(B) if problem == "logistic" else B
    options = f"{problem} {flag} --tol 1e-10"
    plain = solve(np.c_[A, targets], options)
    moved = solve(storage(np.c_[A + np.r_[1.7e9, 0, 0, 0], 1e18 * TOTAL, targets]), options)
    assert moved["x"][4] == 0
    assert_allclose(moved["x"][:4], plain["x"], atol=1e-4)
    assert_allclose(moved["objective"], plain["objective"], 1e-8)
    assert_allclose(moved["intercept"] + 1.7e9 * moved["x"][0], plain["intercept"], atol=1e-4)


@storages
@pytest.mark.parametrize("targets", [np.full(60, 0.1), 1.7e9 * TOTAL], ids=["exact", "rounded"])
@pytest.mark.parametrize(
    "problem",
    ["lasso", "lasso --weight 0", "lasso --weight 1", "lasso --radius 1", "lp-ball --radius 1"],
)
def test_a_constant_target_is_all_intercept(solve, problem, targets, storage):
    answer = solve(storage(np.c_[A, targets]), problem)
    assert_array_equal(answer["x"], 0)
    assert_allclose(answer["intercept"], targets[0], 1e-15)


@storages
@pytest.mark.parametrize("problem", ["lasso", "lp-ball --radius 1"])
def test_with_constant_columns_alone_the_intercept_is_the_mean(solve, problem, storage):
    answer = solve(storage(np.c_[TOTAL, B]), f"{problem} --standardise")
    assert answer["x"] == [0]
    assert_allclose(answer["intercept"], B.mean())


def test_only_mostly_full_columns_are_filled():
    design = standardise(sparse.csr_array(A), True)
    assert_array_equal(np.diff(design.matrix.indptr), [60, 60, *np.count_nonzero(A[:, 2:], 0)])
