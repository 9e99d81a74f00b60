"""An exception in a plugin's code names its file and line, and is not taken for bad input."""

import pytest

from gaugebench._cli import main

PLUGIN = """import sys, dataclasses, numpy as np, gaugebench as gb
@dataclasses.dataclass(frozen=True)
class Mine(gb.Solver):
    name = "mine"
    def __post_init__(self): {create}
    def unsupported(self, problem): {refuse}
    def iterate(self, problem, x0):
        {step}
        yield x0
{load}
"""
LINES = {"create": 5, "refuse": 6, "step": 8, "load": 10}


@pytest.fixture
def command(tmp_path, capsys):
    def run(verb, *words, **code):
        (tmp_path / "mine.py").write_text(PLUGIN.format(**dict.fromkeys(LINES, "pass") | code))
        (tmp_path / "data.csv").write_text("u,v,y\n1,0,3\n0,1,-0.5\n")
        data = [str(tmp_path / "data.csv"), "--problem", "lasso"]
        out = ["--out", str(tmp_path / "out")]
        given = {
            "solve": [*data, "--solver", "mine"],
            "compare": [*data, "--solver", "mine", *out],
            "check-solver": ["mine"],
            "reproduce": ["lasso-gpm", "--scale", "smoke", "--solver", "mine", *out],
        }
        status = main([verb, *given[verb], "--plugin", str(tmp_path / "mine.py"), *words])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    "fault",
    [
        "x0.reshape(5, 5)",
        "np.linalg.cholesky(-np.eye(2))",
        "gb.Linear(-1)",
        "open('/no/such/file')",
        "import no_such_module",
        "raise EOFError",
        "raise BrokenPipeError",
        "raise StopIteration",
        "raise BaseException",
        "sys.exit(0)",
    ],
)
def test_whatever_its_type(command, fault):
    status, said = command("solve", step=fault)
    assert status == 1
    assert "mine.py, line 8, in iterate" in said


@pytest.mark.parametrize(
    ("verb", "place"),
    [
        *((verb, place) for verb in ("solve", "check-solver") for place in LINES),
        *((verb, place) for verb in ("compare", "reproduce") for place in ("load", "create")),
        ("compare", "refuse"),
    ],
)
def test_wherever_it_arises(command, verb, place):
    status, said = command(verb, **{place: "int('x')"})
    assert status == 1
    assert f"mine.py, line {LINES[place]}" in said


@pytest.mark.parametrize("iterate", ["x0[1:]", "None", "x0 + 1j", "['a', 'b']", "[1, [2, 3]]"])
@pytest.mark.parametrize("verb", ["solve", "check-solver"])
def test_a_malformed_iterate_is_blamed_on_its_class(command, verb, iterate):
    status, said = command(verb, step=f"yield {iterate}")
    assert status == 1
    assert "mine.py, line 2, in Mine" in said


def test_a_syntax_error_and_a_helper_are_located(command, tmp_path):
    (tmp_path / "my_helper.py").write_text("def step():\n    return 1 / 0\n")
    status, said = command("solve", step="import my_helper; my_helper.step()")
    assert status == 1
    assert "my_helper.py, line 2, in step" in said
    (tmp_path / "bad.py").write_text("\ndef (")
    status, said = command("solve", "--plugin", str(tmp_path / "bad.py"), "--solver", "bad")
    assert status == 1
    assert "bad.py, line 2" in said


@pytest.mark.parametrize(
    ("words", "code", "status"),
    [
        (["--tol", "-1"], {}, 2),
        (["--solver", "mine[speed=1]"], {}, 2),
        ([], {"refuse": "return 'never'"}, 2),
        ([], {"step": "raise gb.UnsupportedProblem('never')"}, 2),
        ([], {"step": "raise KeyboardInterrupt"}, 130),
    ],
)
def test_bad_input_a_refusal_and_an_interrupt_are_not_its_fault(command, words, code, status):
    found, said = command("solve", *words, **code)
    assert found == status
    assert "mine.py" not in said
