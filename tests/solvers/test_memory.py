"""Solvers that would multiply out a matrix too large for the machine."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal


def one_entry(side):
    return gb.ObservedEntries(sparse.coo_array(([2.0], ([0], [1])), (side, side)))


@pytest.mark.parametrize("solver", ["fista", "cgm", "pairwise-cg", "level-set"])
def test_a_dense_method_is_refused_with_the_name_of_one_that_fits(solver):
    problem = gb.Problem(one_entry(10**6), gb.Ball(1), gb.Nuclear())
    if solver == "level-set":
        problem = gb.MinimumGauge(problem.loss, 1, gb.Nuclear())
    with pytest.raises(gb.UnsupportedProblem, match=r"needs about .* GB of memory.*Use low-rank"):
        gb.solve(problem, solver)


def test_so_it_is_in_phase_retrieval():
    loss = gb.LeastSquares(gb.PhaseLift(aslinearoperator(sparse.eye_array(2, 10**6))), np.ones(2))
    assert loss.origin().rank == 0
    with pytest.raises(gb.UnsupportedProblem, match="Use low-rank"):
        gb.solve(gb.Problem(loss, gb.Ball(1), gb.Trace()), "fista")


def test_other_atoms_keep_no_solver_in_factors():
    with pytest.raises(gb.UnsupportedProblem, match="GB of memory"):
        gb.solve(gb.Problem(one_entry(10**6), gb.Ball(1), gb.L1()))


@pytest.mark.parametrize(
    ("gigabytes", "refused"), [(2, ["cgm", "fista"]), (4, ["fista"]), (16, [])]
)
def test_the_machines_memory_decides(monkeypatch, gigabytes, refused):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=gigabytes * 1e9))
    problem = gb.Problem(one_entry(10_000), gb.Ball(1), gb.Nuclear())  # X takes 0.8 GB
    names = "cgm", "dual-cg", "fista", "low-rank"
    assert [name for name in names if refusal(registry.create(name), problem)] == refused
