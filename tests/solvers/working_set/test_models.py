"""Every loss with every keyword and kind of atoms, against cvxpy."""

from itertools import cycle, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gaugebench as gb
from tests.models import KEYWORDS, LOSSES, Model, optimum

ATOMS = "l1", "free", "nonnegative", "nonnegative free", "groups"
FORMS = cycle(["linear", "ball", "linear", "power", "linear", "ball", "zero"])
MODELS = [Model(loss, keywords) for loss, keywords in product(LOSSES, KEYWORDS)]
MODELS += [Model(loss, "all", atoms, next(FORMS)) for loss, atoms in product(LOSSES, ATOMS)]


@pytest.mark.parametrize("model", dict.fromkeys(MODELS), ids=str)
def test_it_reaches_the_optimum_in_a_few_iterations(model):
    for storage in np.array, np.asfortranarray, sparse.csr_array, aslinearoperator:
        problem = model.problem(storage)
        result = gb.solve(problem, tol=1e-9)
        assert (result.solver, result.status) == ("working-set", "converged")
        assert result.n_iter <= 6
        assert_allclose(result.objective, optimum(model), 1e-6)
    at_solution = model.loss_at(result.x, np.array(result.intercept)).value
    assert_allclose(problem.loss.value(result.x), at_solution, 1e-11)


@pytest.mark.parametrize("kind", ["squares", "tasks", "logistic", "huber"])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_on_wide_sparse_data_it_screens_nothing_that_fista_needs(kind, nonnegative):
    rng = np.random.default_rng(3)
    A = sparse.random_array((40, 300), density=0.2, rng=rng)
    b = rng.standard_normal((40, 2) if kind == "tasks" else 40) + 1
    b = b > 1 if kind == "logistic" else b
    loss = LOSSES[kind](A, b, intercept=True, weights=rng.random(40), ridge=0.02)
    atoms = gb.L1(nonnegative=nonnegative)
    weight = (
        atoms.support(-loss.gradient(loss.origin())) / 20
    )  # too many nonzeros for a Gram matrix
    problem = gb.Problem(loss, gb.Linear(weight), atoms)
    result = gb.solve(problem, "working-set", tol=1e-10)
    reference = gb.solve(problem, "fista", tol=1e-8)
    assert result.status == reference.status == "converged"
    assert result.n_iter <= 12
    assert_allclose(result.x, reference.x, atol=1e-5)
    assert result.kept[reference.x.ravel() != 0].all()
    assert result.kept.mean() < 0.7
