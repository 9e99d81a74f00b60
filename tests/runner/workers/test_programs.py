import sys
import tempfile

import pytest

import gaugebench as gb
from gaugebench.runner.plan import Study
from gaugebench.runner.store.folder import open_folder
from tests.runner.support import planned, run
from tests.solvers.programs.scripts import PROBLEM, Script, survivors

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the scripts fork")


class Scripts(Study):
    name = "scripts"

    def __init__(self, **scripts):
        self.scripts = scripts

    def __getstate__(self):
        return {}

    def cases(self, scale):
        return [gb.Case("only", list(self.scripts))]

    def solver(self, spec):
        return self.scripts[spec]

    def run(self, case, rng, solve):
        solve(PROBLEM)
        return {}


def test_a_fault_costs_one_run_and_children_count_toward_the_limits(tmp_path, monkeypatch):
    bodies = {
        "crashes": "sys.exit(3)",
        "sound": "assert os.environ['OMP_NUM_THREADS'] == os.environ['MC_CORES'] == '1'\n"
        "answer(2, 0)",
        "hangs": "spawn(orphan=True); print('stuck', flush=True); time.sleep(60)",
        "hoards": "spawn('held = b\"x\" * 450_000_000', orphan=True); time.sleep(60)",
    }
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("TMPDIR", tempfile.tempdir)
    study = Scripts(**{name: Script(tmp_path / name, body) for name, body in bodies.items()})
    records, _ = run([study], tmp_path / "out", hang_limit=3, memory_limit="550MB")
    crashes, sound, hangs, hoards = records
    assert [record.status for record in records] == ["failed", "converged", "failed", "failed"]
    assert "exited with code 3; its last output: hello" in crashes.reason
    assert hangs.reason.endswith("hang limit of 3 s; its last output: hello stuck")
    assert hoards.reason.endswith("memory limit of 550 MB; its last output: hello")
    assert survivors(tmp_path / "hangs") == survivors(tmp_path / "hoards") == []
    assert list((tmp_path / "temporary").iterdir()) == []
    assert (sound.timing, sound.time) == ("self-reported", 1e-4)
    assert "scripts: the times of sound are self-reported." in open_folder(tmp_path / "out").notes


def test_the_key_covers_the_script_its_files_and_the_installed_version(tmp_path, monkeypatch):
    def keys(body="answer(2, 0)", helper="1"):
        (tmp_path / "helper.txt").write_text(helper)
        script = Script(tmp_path, body)
        script.files = [str(tmp_path / "helper.txt")]
        return planned([Scripts(mine=script)])

    first = keys()
    assert keys() == first
    assert keys(body="answer(2, 1)") != first
    assert keys(helper="2") != first
    monkeypatch.setattr(Script, "version", lambda self: "newer")
    assert keys() != first
