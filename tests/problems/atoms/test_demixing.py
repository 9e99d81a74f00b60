"""The second stage of demixing."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft

import gaugebench as gb
from gaugebench.datasets.synthetic.chess import chess_picture
from gaugebench.experiments.fan_2020.demixing import atom_counts, demixing_problem
from gaugebench.solvers.dual.demixing import demix
from tests.problems.atoms.catalogue import minimise

COSINES = gb.Transformed(gb.L1(), "dct")


def spikes_and_waves():
    spikes, spectrum = np.zeros((2, 64))
    spikes[[5, 40]], spectrum[[3, 17, 50]] = (2, -3), (2, 1.5, -2)
    return spikes, fft.idct(spectrum, norm="ortho")


@pytest.mark.parametrize(("join", "radius"), [(gb.Sum, 4.0), (gb.Union, 8.0)])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_a_solved_first_stage_gives_the_planted_components(join, radius, scale):
    planted = scale * np.array(spikes_and_waves())
    A = np.random.default_rng(0).standard_normal((200, 64))
    loss, atoms = gb.LeastSquares(A, A @ planted.sum(axis=0)), join(gb.L1(), COSINES)
    problem = gb.Problem(loss, gb.Ball(radius * scale), atoms)
    components = demix(problem, gb.solve(problem, "fc-cg").x)
    np.testing.assert_allclose(components, planted, atol=1e-7 * scale)


def test_a_free_direction_goes_to_its_part():
    steps, spike = 7.0 + (np.arange(40) >= 25), 3.0 * (np.arange(40) == 10)
    atoms = gb.Sum(gb.TotalVariation(), gb.Transformed(gb.L1(), 3))
    problem = gb.Problem(gb.SquaredDistance(steps + spike), gb.Ball(0.7), atoms)
    components = demix(problem, gb.solve(problem, "fc-cg").x)
    np.testing.assert_allclose(components, [steps, spike], atol=1e-7)


def test_each_component_of_an_optimum_is_aligned_with_the_residual():
    y = np.random.default_rng(0).standard_normal((3, 3))
    sparse, low_rank, atoms = (
        cp.Variable((3, 3)),
        cp.Variable((3, 3)),
        gb.Sum(gb.L1(), gb.Nuclear()),
    )
    balls = [cp.sum(cp.abs(sparse)) <= 1, cp.normNuc(low_rank) <= 1]
    minimise(cp.sum_squares(sparse + low_rank - y), balls)
    z = y - sparse.value - low_rank.value
    for part, component in zip(atoms.parts, (sparse, low_rank), strict=True):
        assert part.alignment_residual(component.value, z) <= 1e-6
    levels = [part.gauge(c) for part, c in zip(atoms.parts, atoms.split(y).atoms, strict=True)]
    assert levels == pytest.approx([atoms.gauge(y)] * 2)


def test_the_chess_layers_come_apart_and_refining_helps():
    picture = chess_picture(96, 20, np.random.default_rng(1))
    problem = demixing_problem(picture)
    x = gb.solve(problem, "cgm", line_search=True, max_iter=300).x
    sizes = np.linalg.norm(picture, axis=(1, 2))
    for surplus, refinements, bound in (1.5, 0, 0.5), (1, 10, 1e-2):
        counts = atom_counts(picture, 20, surplus)
        found = demix(problem, x, max_atoms=counts, refinements=refinements)
        assert (np.linalg.norm(np.subtract(found, picture), axis=(1, 2)) < bound * sizes).all()


def test_a_cosine_atom_is_also_a_nuclear_atom():
    wave = COSINES.expose(np.random.default_rng(0).standard_normal((6, 8)))
    assert gb.Nuclear().gauge(wave) == pytest.approx(1)


def test_a_zero_residual_and_bad_options_are_refused():
    y = np.sum(spikes_and_waves(), axis=0)
    problem = gb.Problem(gb.SquaredDistance(y), gb.Ball(99), gb.Sum(gb.L1(), COSINES))
    for x, options, message in [
        (y, {}, "exposes no atoms"),
        (0 * y, {"max_atoms": [1, 2, 3]}, "each of the 2 parts"),
        (0 * y, {"max_atoms": 0}, "at least 1"),
        (0 * y, {"exposure": -1}, "negative"),
        (0 * y, {"refinements": 1}, "need max_atoms"),
    ]:
        with pytest.raises(ValueError, match=message):
            demix(problem, x, **options)
    with pytest.raises(ValueError, match="Sum or Union"):
        demix(gb.Problem(problem.loss, gb.Ball(1)), y)
