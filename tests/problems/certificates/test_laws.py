"""Two laws, for every solver on awkward data.

1. A lower bound never exceeds the optimum.
2. On a convex problem, a point that is confirmed to ``tol`` is within ``tol`` of the optimum.

A stationarity residual proves no such thing, so there the error is held to ``tol`` times f(0).

GAUGEBENCH_EXAMPLES sets the number of examples for each solver, and draws them afresh.
"""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import gaugebench as gb
from gaugebench.numerics.low_rank import LowRank
from gaugebench.numerics.points import dense
from gaugebench.solvers import registry
from gaugebench.solvers.base import refusal
from tests.problems.certificates.planted import (
    ATOMS,
    DTYPES,
    FLAWS,
    FORMS,
    KEYWORDS,
    LOSSES,
    STORAGE,
    Planted,
    Recipe,
    plant,
)

IS_LONG_RUN = "GAUGEBENCH_EXAMPLES" in os.environ
EXAMPLES = int(os.environ.get("GAUGEBENCH_EXAMPLES", 3))
MOST_ITERATIONS = 100 if IS_LONG_RUN else 25
MOST_CALLS = 6 if IS_LONG_RUN else 2  # of a peer, which tries harder each time
LOOSEST_TOL = 1e-3
FLOOR_SHARES = {"duality": 1e-4, "stationarity": 1.0}  # of f(0), below which errors are absolute
PROJECTORS = ["irbp", "lp-global"]  # they take no convex problem
SLOW_TO_START = ["glmnet", "skglm"]
SOLVERS = [
    name
    for name in registry.names()
    if registry.create(name).__module__.startswith("gaugebench.")
    and name not in PROJECTORS
    and (IS_LONG_RUN or name not in SLOW_TO_START)
]
QUICK_ATOMS = [name for name, entry in ATOMS.items() if not entry.atoms.gauge_is_searched]

seeds = st.integers(0, 2**32)
tolerances = st.sampled_from([1e-6, 1e-3, 1e-9])
recipes = st.builds(
    Recipe,
    seed=seeds,
    loss=st.sampled_from(["squares"] * 4 + list(LOSSES)),
    form=st.sampled_from(list(FORMS)),
    atoms=st.sampled_from([*QUICK_ATOMS * 4, *ATOMS] if IS_LONG_RUN else QUICK_ATOMS),
    storage=st.sampled_from(list(STORAGE)),
    dtype=st.sampled_from(["float64", "float64", *DTYPES]),
    n_rows=st.sampled_from([20, 6, 40]),
    columns=st.sampled_from([0, 2, 6, 9, 12, -4, -9]),
    rows=st.sampled_from([0, 0, 2, 5]),
    overall=st.sampled_from([0, -8, 8]),
    flaws=st.lists(st.sampled_from(FLAWS), max_size=2, unique=True).map(tuple),
    keywords=st.lists(st.sampled_from(KEYWORDS), unique=True).map(tuple),
)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=not IS_LONG_RUN,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],  # a recipe is small as it is
    )


def check_laws(planted, x, certificate):
    """The second law is checked at the least ``tol`` that confirms x, where it is strictest."""
    problem = planted.problem
    if certificate.lower_bound is not None:
        assert certificate.lower_bound <= planted.ceiling
    tol = max(certificate.relative_gap, certificate.relative_infeasibility)
    if not tol <= LOOSEST_TOL:
        return
    floor = FLOOR_SHARES[certificate.kind] * abs(planted.loss_value(np.zeros_like(x)))
    value = planted.loss_value(x) - planted.rounding(x)
    if isinstance(problem, gb.Problem):
        objective = value + problem.penalty.value(problem.level(x))
        assert objective <= planted.ceiling + 1.01 * tol * max(abs(objective), floor)
        assert problem.level(x) <= problem.penalty.max_level * (1 + tol + 1e-13)
    else:
        assert problem.atoms.gauge(x) <= planted.ceiling * (1 + 1.01 * tol)
        assert value <= problem.level + 1.01 * tol * max(abs(problem.level), floor)


def tightened(planted):
    """Lower the ceiling where a flaw has moved the optimum. Any feasible point can do that."""
    problem = planted.problem
    if planted.is_solved or problem.atoms.gauge_is_searched or isinstance(problem, gb.MinimumGauge):
        return planted
    try:
        x = gb.solve(problem, tol=1e-12, max_iter=8).x
    except gb.UnsupportedProblem:
        return planted
    level = problem.level(x)
    ceiling = (
        planted.loss_value(x) + planted.rounding(x) + problem.penalty.value(level * (1 + 1e-13))
    )
    is_better = level <= problem.penalty.max_level and ceiling < planted.ceiling
    return replace(planted, x=x, ceiling=ceiling) if is_better else planted


def accepted_by(solver, recipe):
    """Return the recipe, changed in as few ways as it takes for the solver to accept it."""
    method = registry.create(solver)
    forms = list(FORMS)[::-1] if recipe.seed % 2 else list(FORMS)
    lasso = {"atoms": "l1", "loss": "squares"}
    plainer = [{}, {"atoms": "l1"}, {"loss": "squares"}, lasso, lasso | {"atoms": "trace"}]
    plainer += [lasso | {"atoms": "total variation"}, lasso | {"atoms": "owl"}]
    for stripped in {}, {"keywords": (), "storage": "C"}:
        for form, changes in product([recipe.form, *forms], plainer):
            changed = replace(recipe, form=form, **changes, **stripped)
            if refusal(method, plant(changed).problem) is None:
                return changed
    return pytest.skip(f"{solver} is not installed")


def check_solver(solver, recipe, tol):
    planted = tightened(plant(recipe))

    def check(iterate):
        check_laws(planted, iterate.x, iterate.certificate)

    is_peer = isinstance(registry.create(solver), gb.BlackBox)
    max_iter = MOST_CALLS if is_peer else MOST_ITERATIONS
    limits = {"max_iter": max_iter, "max_time": 2 if IS_LONG_RUN else None}
    result = gb.solve(planted.problem, solver, tol=tol, callback=check, **limits)
    assert (result.status == "converged") == result.certificate.confirms(tol)


@pytest.mark.parametrize("solver", SOLVERS)
@examples(EXAMPLES)
@given(recipe=recipes, tol=tolerances)
def test_every_solvers_iterates_obey_the_laws(solver, recipe, tol):
    check_solver(solver, accepted_by(solver, recipe), tol)


def check_points(recipe):
    """Judge the solution, multiples of it, and points that are wrong in a few unknowns."""
    planted = tightened(plant(recipe))
    rng = np.random.default_rng(recipe.seed)
    x = planted.x
    points = [x, 0 * x, x * (1 + 1e-7), x * (1 - 1e-4)]
    for error in 1e-9, 1e-5, 1e-2, 1:
        is_wrong = rng.random(x.shape) < 0.3
        points.append(x * (1 + error * is_wrong * rng.standard_normal(x.shape)))
    for point in points:
        check_laws(planted, point, planted.problem.certify(point))


@examples(15 * EXAMPLES)
@given(recipe=recipes)
def test_points_around_the_solution_obey_the_laws(recipe):
    check_points(recipe)


def completion(seed, rank, decades):
    """Return entries B, an X of gauge 1 with a gradient of norm 1, a rival to X, and f(X).

    The gradient is ``rank`` copies of one sparse block, so its top singular values tie. The rival
    is made of the next singular vectors.
    """
    rng = np.random.default_rng(seed)
    shape = 300 // rank, rng.integers(20, 300) // rank  # large enough for an iterative eigensolver
    block = rng.standard_normal(shape) * (rng.random(shape) < 0.1)
    block *= 10 ** rng.uniform(0, decades, (shape[0], 1))
    left, values, right = np.linalg.svd(block, full_matrices=False)
    Z = np.kron(np.eye(rank), block / values[0])
    shares = rng.dirichlet(np.ones(rank))
    X, runner_up = (
        LowRank(np.kron(np.eye(rank), left[:, [k]]), shares, np.kron(np.eye(rank), right[[k]].T))
        for k in (0, 1)
    )
    B = np.where(Z != 0, dense(X) + Z, np.nan)
    return B, X, runner_up, np.sum(Z**2) / 2


def check_completion(seed, rank, decades, form):
    B, X, runner_up, value = completion(seed, rank, decades)
    loss = gb.ObservedEntries(B)
    if penalty := FORMS[form] and FORMS[form](1.0, 1.0):
        problem, optimum = gb.Problem(loss, penalty, gb.Nuclear()), value + penalty.value(1.0)
    else:
        problem, optimum = gb.MinimumGauge(loss, value, gb.Nuclear()), 1.0
    ceiling = optimum + 1e-12 * (1 + value)
    planted = Planted(
        problem, X, ceiling, lambda x: np.nansum((x - B) ** 2) / 2, lambda x: 1e-13 * value
    )

    for point in X, runner_up, LowRank(X.left[:, :1], X.weights[:1], X.right[:, :1]):
        check_laws(planted, dense(point), problem.certify(point))
    result = gb.solve(problem, tol=1e-6, max_iter=30)
    check_laws(planted, result.x, result.certificate)


completions = {
    "seed": seeds,
    "rank": st.sampled_from([1, 2, 5]),
    "decades": st.sampled_from([0, 3]),
    "form": st.sampled_from(["linear", "ball", "power", "least gauge"]),
}


@examples(EXAMPLES)
@given(**completions)
def test_large_matrices_in_factors_obey_the_laws(seed, rank, decades, form):
    check_completion(seed, rank, decades, form)


def test_a_searched_dual_point_that_underflows_proves_nothing():
    flaws, keywords = ("zero column", "offset"), ("weights", "intercept")
    recipe = Recipe(3245605, "squares", "least gauge", "groups of rows", "csc", n_rows=40)
    check_points(replace(recipe, overall=8, flaws=flaws, keywords=keywords))


@pytest.mark.parametrize("solver", PROJECTORS)
@examples(EXAMPLES)
@given(seed=seeds, p=st.sampled_from([0.5, 0.2, 0.9]), spread=st.sampled_from([0, 3, 9]))
def test_the_bound_of_a_projection_is_below_a_search_of_the_boundary(solver, seed, p, spread):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal(3) * 10 ** rng.uniform(-spread, spread, 3)
    radius = rng.uniform(0.05, 0.95) * np.sum(abs(y) ** p)
    shares = np.r_[rng.dirichlet(np.full(3, 0.3), 5000), np.eye(3)]
    sizes = np.minimum((radius * shares) ** (1 / p), abs(y))
    ceiling = np.min(np.sum((sizes - abs(y)) ** 2, axis=1)) / 2
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(radius), sparsifier=gb.Lp(p))
    result = gb.solve(problem, solver, max_iter=100)
    assert result.certificate.lower_bound <= ceiling * (1 + 1e-12)
    if result.certificate.infeasibility == 0:
        assert result.certificate.lower_bound <= result.objective * (1 + 1e-12)
