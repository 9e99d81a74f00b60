import numpy as np
import pytest

import gaugebench as gb

Y = np.random.default_rng(0).standard_normal(40)
SOLVERS = ["hybrid-fw-gp", "irbp", "lcpp", "fw-zeng", "fw-zeng[away_steps=True]", "lp-global"]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def ball(y, radius, p=0.5):
    return gb.Problem(gb.SquaredDistance(y), gb.Ball(radius), sparsifier=gb.Lp(p))


@every_solver
@pytest.mark.parametrize("room", [1, 2])
@pytest.mark.parametrize("y", [Y, np.zeros(3), np.array([-2.0])], ids=["normal", "zero", "one"])
def test_a_point_in_the_ball_comes_back_unchanged(solver, y, room):
    result = gb.solve(ball(y, room * np.sum(np.abs(y) ** 0.5)), solver)
    np.testing.assert_array_equal(result.x, y)
    assert result.status == "converged"
    assert result.x.flags.writeable


@every_solver
def test_radius_zero_gives_zero(solver):
    result = gb.solve(ball(Y, 0), solver)
    assert result.status == "converged"
    assert not result.x.any()


@every_solver
@pytest.mark.parametrize("p", [0.3, 0.5, 1])
def test_one_entry(solver, p):
    result = gb.solve(ball([-9], 2, p), solver)
    np.testing.assert_allclose(result.x, [-(2 ** (1 / p))] if p > 0.3 else [-9], rtol=1e-4)


@every_solver
def test_ties(solver):
    problem = ball([2, -2, 2, -2], 3)
    result = gb.solve(problem, solver)
    assert result.certificate.relative_infeasibility <= 1e-13
    assert result.certificate.lower_bound <= result.objective < 5.5


@every_solver
@pytest.mark.parametrize("convert", [list, np.int64, np.float32])
def test_other_types_give_the_float64_answer(solver, convert):
    y = [5, -3, 0, 1, 7, -2]
    expected = gb.solve(ball(np.array(y, float), 4), solver).x
    np.testing.assert_array_equal(gb.solve(ball(convert(y), 4), solver).x, expected)


@every_solver
@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("p", [0.5, 0.8])
def test_scaling_the_data_scales_the_answer(solver, p, scale):
    unit = gb.solve(ball(Y, 6, p), solver)
    scaled = gb.solve(ball(scale * Y, 6 * scale**p, p), solver)
    np.testing.assert_allclose(scaled.x / scale, unit.x, atol=1e-6)
    assert scaled.status == unit.status


@every_solver
def test_the_l1_ball_has_its_closed_form(solver):
    result = gb.solve(ball([3, -2, 0.5], 3, p=1), solver)
    np.testing.assert_allclose(result.x, [2, -1, 0], atol=1e-2 if "zeng" in solver else 1e-6)


@every_solver
def test_inputs_are_not_modified(solver):
    y, x0 = Y.copy(), np.full(40, 1e-3)
    gb.solve(ball(y, 6), solver, x0=x0)
    assert np.array_equal(y, Y)
    assert (x0 == 1e-3).all()
    assert y.flags.writeable


@every_solver
def test_an_infeasible_start_is_refused(solver):
    with pytest.raises(ValueError, match="x0 is infeasible"):
        gb.solve(ball(Y, 1), solver, x0=Y)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ball([1, np.nan], 1), r"y must be finite, but entry \[1\] is NaN"),
        (lambda: ball([1, np.inf], 1), "infinite"),
        (lambda: ball([], 1), "non-empty"),
        (lambda: ball(["a"], 1), "array of numbers"),
        (lambda: ball([[1], [1, 2]], 1), "array of numbers"),
        (lambda: ball(Y, -1), "radius must not be negative"),
        (lambda: ball(Y, np.nan), "radius must be finite"),
        (lambda: ball(Y, 1, p=0), r"p must be in \(0, 1\]"),
        (lambda: ball(Y, 1, p=1.5), r"p must be in \(0, 1\]"),
        (lambda: gb.LeastSquares(np.eye(3), [1, 2]), "3 rows.*shape of b"),
        (lambda: gb.solve(ball(Y, 1), x0=np.zeros(3)), r"x0 has shape \(3,\)"),
        (lambda: gb.solve(ball(Y, 1), x0=np.nan * Y), "x0 must be finite"),
        (lambda: gb.solve(ball(Y, 1), "hybird-fw-gp"), "unknown solver.*hybrid-fw-gp"),
        (lambda: gb.solve(ball(Y, 1), "irbp", step=1), "unknown option 'step'"),
        (lambda: gb.solve(ball(Y, 1), "hybrid-fw-gp", step_size=-1), "step_size must be positive"),
        (lambda: gb.solve(ball(Y, 1), "fw-zeng", stop_time=0), "stop_time must be positive"),
        (lambda: gb.solve(ball(Y, 1), "fw-zeng", stop_iter=2.5), "stop_iter must be a whole"),
        (lambda: gb.solve(ball(Y, 1), tol=-1), "tol must not be negative"),
        (lambda: gb.solve(ball(1j * Y, 1), "irbp"), "complex"),
    ],
)
def test_errors_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
