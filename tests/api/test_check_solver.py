from dataclasses import dataclass
from inspect import isabstract
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import gaugebench as gb
from gaugebench._check.planted import known_answers
from gaugebench._check.verdicts import judge
from gaugebench._cli import main
from gaugebench.problems.sparsifiers import Sparsifier, Stabilized

EXAMPLE = Path(__file__).parents[2] / "examples" / "half_step.py"


@pytest.fixture(scope="module")
def cases():
    return {case.name: case for case in known_answers()}


def test_every_planted_answer_is_certified(cases):
    assert [n for n, c in cases.items() if not c.problem.certify(c.solution).confirms(1e-10)] == []


@dataclass(frozen=True)
class FrankWolfe(gb.Solver):
    name = "frank-wolfe"
    stretch: float = 1.0
    rate: float = 1.0

    def iterate(self, problem, x0):
        for t in count():
            atom = problem.atoms.expose(-problem.loss.gradient(x0))
            x0 += (2 / (t + 2)) ** self.rate * (self.stretch * problem.penalty.radius * atom - x0)
            yield x0


@pytest.mark.parametrize(
    ("solver", "passes"),
    [
        (FrankWolfe(), True),
        (FrankWolfe(rate=0.5), True),
        (FrankWolfe(stretch=0.98), False),
        (FrankWolfe(stretch=1.02), False),
        (FrankWolfe(rate=0), False),
    ],
    ids=str,
)
def test_slow_is_told_from_wrong(cases, solver, passes):
    assert (judge(solver, cases["least squares, ball"]).outcome != "failed") == passes


@dataclass(frozen=True)
class Jump(gb.Solver):
    name = "jump"
    to: object

    def iterate(self, problem, x0):
        yield self.to(problem, x0)


def test_any_local_solution_passes_but_no_other_point(cases):
    case = cases["projection, lp ball"]
    vertex = np.eye(12)[5] * np.sign(case.solution[5]) * case.problem.penalty.radius**2
    y = case.problem.loss.y
    assert judge(Jump(lambda *_: case.solution), case).outcome == "solved"
    for point in 0 * y, y, 0.9 * case.solution, vertex, np.nan * y, y[:3]:
        assert judge(Jump(lambda *_, point=point: point), case).outcome == "failed"


def test_every_sparsifier_is_tried(cases):
    tried = {type(getattr(case.problem, "sparsifier", None)) for case in cases.values()}
    public = (getattr(gb, name) for name in gb.__all__)
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Sparsifier)}
    assert {kind for kind in kinds if not isabstract(kind)} | {Stabilized} <= tried


@dataclass(frozen=True)
class Mistaken(gb.Solver):
    """Runs ista with the sparsifier that it takes the problem's for."""

    name = "mistaken"
    mistake: object

    def iterate(self, problem, x0):
        sparsifier = self.mistake(problem.sparsifier)
        other = gb.Problem(problem.loss, problem.penalty, sparsifier=sparsifier)
        yield gb.solve(other, "ista", x0=x0).x


@pytest.mark.parametrize(
    ("mistake", "kinds"),
    [
        (lambda _: None, Sparsifier),
        (lambda s: gb.Lp(0.5), Sparsifier),
        (lambda s: s.base, Stabilized),
        (lambda s: type(s)(), gb.LogSum | gb.Exp | gb.Geman | gb.Arctan | gb.SCAD | gb.MCP),
    ],
    ids=["ignores it", "assumes p = 0.5", "ignores shift and knee", "assumes the defaults"],
)
def test_a_solver_that_mistakes_the_sparsifier_fails(cases, mistake, kinds):
    for name, case in cases.items():
        sparsifier = getattr(case.problem, "sparsifier", None)
        is_chosen = name.startswith("projection,") and name.endswith("linear penalty")
        if is_chosen and isinstance(sparsifier, kinds) and sparsifier != gb.Lp(0.5):
            assert judge(Mistaken(lambda s: s), case).outcome == "solved", name
            assert judge(Mistaken(mistake), case).outcome == "failed", name


@dataclass(frozen=True)
class Forgetful(gb.Solver):
    """Solves least squares as it reads it off the problem, but for one setting."""

    name = "forgetful"
    forgets: str

    def iterate(self, problem, x0):
        loss = problem.loss
        read = {"intercept": loss.has_intercept, "weights": loss.weights, "ridge": loss.ridge}
        read.pop(self.forgets, None)
        atoms = gb.L1() if self.forgets == "sign" else problem.atoms
        restated = gb.LeastSquares(loss.A.matrix, loss.b, **read)
        yield gb.solve(gb.Problem(restated, problem.penalty, atoms)).x


@pytest.mark.parametrize(
    ("forgets", "name"),
    [
        ("intercept", "an intercept"),
        ("intercept", "a matrix of targets"),
        ("weights", "row weights"),
        ("ridge", "a ridge"),
        ("sign", "nonnegative atoms"),
    ],
)
def test_a_solver_that_forgets_part_of_the_model_fails(cases, forgets, name):
    case = cases[f"{name}, linear penalty"]
    assert judge(Forgetful("nothing"), case).outcome == "solved"
    assert judge(Forgetful(forgets), case).outcome == "failed"


def test_unsafe_screening_fails(cases):
    case = cases["least squares, ball"]
    step = gb.Step(case.solution, kept=np.arange(12) > 0, screening="safe")
    assert "screening" in judge(Jump(lambda *_: step), case).detail


@pytest.mark.parametrize(
    ("edit", "code", "message"),
    [
        (("", ""), 0, "half-step passed"),
        (("step * problem.penalty.weight", "1.02 * step * problem.penalty.weight"), 1, "FAILED"),
        (("return None", "return 'never'"), 1, "not tested"),
        (("yield x", "if False: yield x"), 1, "hung"),
    ],
)
def test_the_command(tmp_path, capsys, edit, code, message):
    (tmp_path / "plugin.py").write_text(EXAMPLE.read_text().replace(*edit))
    limit = ["--hang-limit", "0.2"] * (message == "hung")
    assert (
        main(["check-solver", "half-step", "--plugin", str(tmp_path / "plugin.py"), *limit]) == code
    )
    assert message in capsys.readouterr().out.splitlines()[-1]
