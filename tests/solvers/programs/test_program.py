import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.solvers import clock, plugin_files
from gaugebench.solvers.programs import process
from gaugebench.solvers.programs.exchange import ProgramError
from tests.solvers.programs.scripts import PRELUDE, PROBLEM, Script, survivors

needs_fork = pytest.mark.skipif(sys.platform == "win32", reason="the script forks")


@pytest.fixture(autouse=True)
def leaves_no_files(tmp_path_factory, monkeypatch):
    temporary = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    yield
    assert list(temporary.iterdir()) == []


def test_it_is_charged_what_it_reports_for_its_last_call(tmp_path):
    body = "(effort,) = read('effort'); answer(effort, 0, seconds=1e-5 * (1 + effort))"
    result = gb.solve(PROBLEM, Script(tmp_path, body))
    assert (result.status, result.x.tolist()) == ("converged", [2, 0])
    assert result.timing == "self-reported"
    assert result.trace["time"].tolist() == pytest.approx([0, 1e-5, 2e-5, 3e-5])


def test_a_reported_time_cannot_exceed_the_wall_time(tmp_path):
    result = gb.solve(PROBLEM, Script(tmp_path, "answer(2, 0, seconds=1e6)"))
    assert 0 < result.time < result.wall_time


def test_one_that_stays_is_started_once_and_rehearsed(tmp_path):
    body = (
        "for call in range(99):\n"
        "    answer(read('effort')[0], 0, seconds=call * 1e-6)\n"
        "    sys.stdin.readline()"
    )
    result = gb.solve(PROBLEM, Script(tmp_path, body, stays=True))
    assert (result.status, result.time) == ("converged", pytest.approx(3e-6))


def test_starting_one_that_stays_is_not_held_to_the_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "GRACE", 0.0)
    body = "time.sleep(1.1)\nwhile True: answer(2, 0); sys.stdin.readline()"
    assert gb.solve(PROBLEM, Script(tmp_path, body, stays=True), max_time=1).status == "converged"


@pytest.mark.parametrize("stays", [False, True])
def test_it_may_give_up(tmp_path, stays):
    body = "while True:\n  open('stalled', 'w') if read('effort')[0] else answer(1, 0)\n"
    body += "  if not sys.stdin.readline(): break"
    result = gb.solve(PROBLEM, Script(tmp_path, body, stays))
    assert (result.status, result.x.tolist()) == ("stalled", [1, 0])


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("answer(2, 0); sys.exit(3)", "exited with code 3; its last output: hello"),
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("os.kill(os.getpid(), 11)", "was killed by SIGSEGV; its last output: hello"),
        ("", "wrote no x.bin; its last output: hello"),
        ("write('x', 2, 0)", "wrote no seconds.bin"),
        ("answer(2, 0); open('x.bin', 'w').write('2 0')", "wrote 3 bytes in x.bin"),
        ("answer()", "wrote 0 numbers in x.bin, but x has 2; its last output: hello"),
        ("answer(2, 0, 0)", "wrote 3 numbers in x.bin, but x has 2"),
        ("answer(2, float('nan'))", "wrote NaN or infinity in x.bin; its last output: hello"),
        ("answer(2, 0, seconds=-1)", "one nonnegative number in seconds.bin"),
        ("answer(2, 0, seconds=float('nan'))", "NaN or infinity in seconds.bin"),
        ("if read('effort') == [0]: answer(1, 0)", "wrote no x.bin"),
        ("os.write(1, b'.' * 10**6 + b'\\xff\\x1b[2Jend')", "� [2Jend"),
    ],
)
def test_a_fault_is_named_with_the_last_output(tmp_path, body, fault):
    with pytest.raises(ProgramError, match=re.escape(fault)) as caught:
        gb.solve(PROBLEM, Script(tmp_path, body))
    assert len(str(caught.value)) < 1000


def test_a_command_that_cannot_run(tmp_path):
    script = Script(tmp_path, "")
    for command, error, message in [
        (("no-such-program",), ProgramError, "no-such-program was not found"),
        ((str(tmp_path / "fit.py"),), ProgramError, "cannot be started"),
        ("Rscript fit.R", TypeError, "must be a tuple of strings"),
        ((), TypeError, "needs a command"),
    ]:
        script.command = command
        with pytest.raises(error, match=message):
            gb.solve(PROBLEM, script)


def test_no_shell_reads_the_arguments_and_our_libraries_stay_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    word = "$HOME; * > 'x'" * 30
    body = f"assert sys.argv[2] == {word!r} and 'PYTHONPATH' not in os.environ; answer(2, 0)"
    script = Script(tmp_path / "a b", body)
    script.command += (word,)
    assert gb.solve(PROBLEM, script).status == "converged"


def test_inputs_are_doubles_by_column_and_a_matrix_comes_back_so(tmp_path):
    Y = np.arange(6).reshape(2, 3)

    class Echo(Script):
        def inputs(self, problem, x0):
            return {"Y": Y, "S": sparse.csr_array([[0, 0], [7, 0]]), "note": "text"}

    body = (
        "assert read('Y') == [0, 3, 1, 4, 2, 5] and open('note.txt').read() == 'text\\n'\n"
        "assert read('S_rows') + read('S_columns') + read('S_values') == [2, 1, 7]\n"
        "answer(*read('Y'))"
    )
    problem = gb.Problem(gb.SquaredDistance(Y), gb.Ball(99))
    assert gb.solve(problem, Echo(tmp_path, body)).x.tolist() == Y.tolist()


@needs_fork
@pytest.mark.parametrize("end", ["answer(2, 0)", "sys.exit(1)"])
def test_its_children_end_with_it(tmp_path, end):
    script = Script(tmp_path, f"spawn(); spawn(orphan=True); wait_for_spawned(2); {end}")
    try:
        assert gb.solve(PROBLEM, script).status == "converged"
    except ProgramError:
        assert end == "sys.exit(1)"
    assert survivors(tmp_path) == []


@needs_fork
def test_a_hang_ends_at_the_time_limit_with_the_last_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "GRACE", 0.0)
    body = "if read('effort') == [0]: answer(1, 0)\nelse: spawn('os.setsid()'); time.sleep(60)"
    with pytest.warns(UserWarning, match="ended at the time limit; its last output: hello"):
        result = gb.solve(PROBLEM, Script(tmp_path, body), max_time=1.5)
    assert (result.status, result.x.tolist()) == ("max_time", [1, 0])
    assert survivors(tmp_path) == []


@needs_fork
def test_an_interrupted_solve_leaves_nothing_running(tmp_path):
    def interrupt(iterate):
        if iterate.n_iter:
            raise KeyboardInterrupt

    body = "spawn(); wait_for_spawned(1)\nwhile True: answer(1, 0); sys.stdin.readline()"
    with pytest.raises(KeyboardInterrupt) as caught:  # held, and the solve's frames with it
        gb.solve(PROBLEM, Script(tmp_path, body, stays=True), callback=interrupt)
    assert survivors(tmp_path) == [], caught


@needs_fork
def test_it_ends_when_its_caller_is_killed_outright(tmp_path):
    folder = tmp_path / "folder"
    folder.mkdir()
    (folder / "fit.py").write_text(PRELUDE + "spawn(); time.sleep(60)")
    caller = PRELUDE + (
        f"import runpy; Process = runpy.run_path({process.__file__!r})['Process']\n"
        "running = Process([sys.executable, '-S', 'fit.py', '..'], sys.argv[2], False)\n"
        "wait_for_spawned(1); os.kill(os.getpid(), 9)"
    )
    killed = subprocess.run([sys.executable, "-c", caller, tmp_path, folder], timeout=60)
    assert killed.returncode == -9
    assert survivors(tmp_path) == []
    assert not folder.exists()


def test_paths_start_at_the_plugin_and_a_pickle_carries_the_scripts(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "helper.py").write_text("X = 2, 0")
    (tmp_path / "fit.py").write_text(PRELUDE + "from lib.helper import X; answer(*X)")
    (tmp_path / "plugin.py").write_text(
        "import sys\n"
        "from tests.solvers.programs.scripts import Script\n"
        "class Mine(Script):\n"
        "    command = sys.executable, '-S', 'fit.py'\n"
        "    files = ('lib',)\n"
        "    def __init__(self): pass\n"
    )
    mine = plugin_files._execute(tmp_path / "plugin.py").Mine()
    sys.path.remove(str(tmp_path))
    assert mine.solve(PROBLEM, np.zeros(2), 0).tolist() == [2, 0]
    sent = pickle.dumps(mine)
    Path(tmp_path / "fit.py").unlink()
    assert gb.solve(PROBLEM, pickle.loads(sent)).status == "converged"
