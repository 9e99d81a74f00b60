"""`reproduce`, `report` and `list`, with real workers, on experiments from plugin files."""

import json
import logging
import shutil
import subprocess
import sys
from dataclasses import replace
from uuid import uuid4

import pandas as pd
import pytest

from gaugebench._cli import main
from gaugebench.datasets import download
from gaugebench.experiments import registry
from gaugebench.reports import progress
from gaugebench.runner.store.folder import PlannedRun
from gaugebench.runner.store.records import LEADING_COLUMNS
from gaugebench.runner.suite import Progress
from gaugebench.solvers.registry import SOLVERS
from tests.reports.samples import run
from tests.runner.support import stored

PLUGIN = '''
from dataclasses import dataclass

import gaugebench as gb
from gaugebench.reports.tables import comparison_table


@dataclass(frozen=True)
class Creep(gb.Solver):
    """Moves part of the way to the solution."""

    name = "creep"
    step: float = 0.5

    def iterate(self, problem, x):
        assert self.step > 0, "no way back"
        while True:
            x = x + self.step * (2.0 - x)
            yield x


class Race(gb.Experiment):
    """A race of <step> sizes."""

    name = "race"
    compares_solvers = True

    def protocol(self, scale):
        return [gb.Setting("Trials: 2, from zero."), gb.Setting("The paper has ten trials.")]

    def cases(self, scale):
        return [gb.Case("one", {"slow": "creep", "=fast": "creep[step=0.9]"}, trials=2)]

    def run(self, case, rng, solve):
        result = solve(gb.Problem(gb.SquaredDistance([3.0]), gb.Linear(1.0)))
        return {"x": result.x[0]}

    def table(self, records):
        return comparison_table(records)

    def claims(self):
        def check(records):
            best = min(records, key=lambda record: record.n_iter).solver
            return gb.Finding(f"{best} wins", best == "=fast")

        return [gb.Claim("long steps win", "always", "fewest iterations", check)]


class Needy(Race):
    name = "needy"
    datasets = ("mnist",)
    compares_solvers = False


class Modest(Race):
    name = "modest"
    optional_datasets = ("set12",)
    compares_solvers = False


class Repeated(Race):
    name = "repeated"

    def cases(self, scale):
        return [gb.Case("limited", ["creep"], trials=4, budget=gb.Budget(max_time=8.5), solves=3)]


class Tableless(Modest):
    name = "tableless"

    def table(self, records):
        raise KeyError("psnr")


class Caseless(Race):
    name = "caseless"

    def cases(self, scale):
        raise KeyError(scale)


class Impostor(Race):
    name = "lp-projection"
'''


@pytest.fixture(scope="module", autouse=True)
def _own_registries_and_no_data(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for known in SOLVERS, registry.EXPERIMENTS:
            patch.setattr(known, "_added", {})
        patch.setenv("GAUGEBENCH_DATA", str(tmp_path_factory.mktemp("no-data")))
        yield


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "race.py"
    path.write_text(PLUGIN)
    return path


@pytest.fixture
def reproduce(plugin, tmp_path):
    options = ["--plugin", str(plugin), "--scale", "smoke", "--jobs", "1"]
    return lambda *words: main(["reproduce", *options, "--out", str(tmp_path / "out"), *words])


def test_reproduce_writes_the_output_folder_and_report_writes_it_again(reproduce, tmp_path, capsys):
    broken = tmp_path / "broken.py"
    broken.write_text("import no_such_module")
    words = "race", "needy", "modest", "--solver", "creep[step=1.0]", "--plugin", str(broken)
    assert reproduce(*words) == 0
    printed, warned = capsys.readouterr()
    for part in "race: A race of <step> sizes", "Scale: smoke", "creep[step=1.0]", "2 converged":
        assert part in printed
    assert "Claims: 2 reproduced, 0 differs, 1 not run" in printed
    for part in "broken.py", "Impostor", "race: 6/6 runs", "modest runs without set12", "Put t":
        assert part in warned

    out = tmp_path / "out"
    figures = "convergence-time", "convergence-iterations", "profile", "profile-iterations"
    assert {path.name for path in (out / "race").iterdir()} == {
        *(f"table.{suffix}" for suffix in ("csv", "md", "tex")),
        *(f"{figure}.{suffix}" for figure in figures for suffix in ("png", "pdf")),
    }
    assert json.loads((out / "manifest.json").read_text())["scale"] == "smoke"
    runs = pd.read_csv(out / "runs.csv")
    assert list(runs)[:11] == [*LEADING_COLUMNS, "x"]
    assert runs.groupby("experiment")["status"].agg(set).to_dict() == {
        "race": {"converged"},
        "needy": {"skipped"},
        "modest": {"converged"},
    }
    claims = pd.read_csv(out / "claims.csv")
    assert list(claims)[:5] == ["experiment", "claim", "published", "measured", "verdict"]
    assert list(claims)[5:] == ["kind", "where"]
    assert claims["verdict"].tolist() == ["reproduced", "not run", "reproduced"]
    assert claims["measured"][0] == "'=fast wins"
    assert "mnist is not available" in claims["measured"][1]

    copy = tmp_path / "copy"
    shutil.copytree(out / "store", copy / "store")
    assert main(["report", str(copy)]) == 0
    for file in "index.html", "runs.csv", "claims.csv", "race/table.tex", "race/profile.pdf":
        assert (copy / file).read_bytes() == (out / file).read_bytes()


def test_a_folder_s_note_is_told_once(reproduce, monkeypatch, capsys, caplog):
    record = PlannedRun.record
    monkeypatch.setattr(
        PlannedRun, "record", lambda *given: replace(record(*given), timing="self-reported")
    )
    assert reproduce("modest", "--trials", "1") == 0
    assert (capsys.readouterr().err + caplog.text).count("are self-reported") == 1


def test_trials_are_replaced_shown_and_reused(reproduce, tmp_path, capsys):
    out = tmp_path / "out"
    assert reproduce("modest", "--trials", "1") == 0
    assert json.loads((out / "manifest.json").read_text())["trials"] == 1
    assert main(["report", str(out)]) == 0
    for file in "index.html", "modest/table.tex", "modest/table.md", "modest/table.csv":
        assert "smoke, but with 1 trial of each case" in (out / file).read_text()
    page = (out / "index.html").read_text()
    assert "Trials: 1 (set with --trials, in place of 2), from zero." in page
    assert "The paper has ten trials. (This run has 1 trial of each case" in page

    first = {path: path.stat().st_mtime_ns for path in stored(out)}
    assert reproduce("modest", "--trials", "3") == 0
    assert pd.read_csv(out / "runs.csv")["trial"].tolist() == [0, 0, 1, 1, 2, 2]
    assert {path: path.stat().st_mtime_ns for path in first} == first
    by_age = sorted(stored(out), key=lambda path: path.stat().st_mtime_ns)
    assert [path.stem[-1] for path in by_age] == list("001122")  # the solvers took turns

    capsys.readouterr()
    assert reproduce("modest", "--trials", "0") == 2
    assert "trials must be" in capsys.readouterr().err


def test_a_dry_run_lists_what_is_missing_and_touches_nothing(
    reproduce, tmp_path, capsys, monkeypatch
):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    def dry_run(*words):
        before = files()
        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", False)
            patch.setattr(download, "fetch", pytest.fail)
            assert reproduce(*words, "--dry-run") == 0
        assert files() == before
        return " ".join("".join(capsys.readouterr()).split())

    said = dry_run("repeated", "needy")
    assert "limited creep 4 3 8.5 s 2.0 min" in said  # 4 runs of 3 solves of 8.5 + 1.5 s
    assert "With a time limit: 4 runs, at most 2.0 min" in said
    assert "With no time limit: 4 runs, so the total time has no bound" in said
    assert "mnist would be fetched first" in said
    assert "no bound" not in dry_run("needy", "--max-time", "1")

    assert reproduce("modest", "--trials", "1") == 0
    assert "modest: nothing to do" in dry_run("modest", "--trials", "1")
    assert "To do: 8 runs. Stored already: 2." in dry_run("modest", "--trials", "5")


def test_report_without_an_experiments_plugin_shows_its_runs_and_says_so(
    reproduce, tmp_path, capsys, monkeypatch
):
    assert reproduce("modest") == 0
    monkeypatch.setattr(registry.EXPERIMENTS, "_added", {})
    assert main(["report", str(tmp_path / "out")]) == 0
    assert "modest is shown without its own table, figures and claims" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "out/modest/table.csv")) == 2
    assert (tmp_path / "out/modest/profile.png").is_file()


def test_each_kind_of_failure_is_named_sets_the_exit_code_and_stops_nothing(
    reproduce, tmp_path, capsys
):
    assert reproduce("tableless", "modest") == 1
    printed, warned = capsys.readouterr()
    assert "tableless: the table raised KeyError: 'psnr'" in warned
    assert "race.py, line" in warned
    assert "2 reproduced" in printed

    assert reproduce("modest") == 0
    assert "modest: 4/4 runs (4 reused)" in capsys.readouterr().err

    assert reproduce("caseless") == 1
    assert "race.py, line" in capsys.readouterr().err

    assert reproduce("caseless", "modest") == 1
    assert "'caseless' is broken: KeyError" in capsys.readouterr().err
    assert "caseless&#39; is broken" in (tmp_path / "out/index.html").read_text("utf-8")

    assert reproduce("modest", "--solver", "creep[step=-1]") == 1
    printed = capsys.readouterr().out
    assert "failed: 2 runs of creep[step=-1] on one" in printed
    assert "no way back" in printed
    assert "race.py, line 16, in iterate" in printed
    assert "1 reproduced" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rase"], "Did you mean 'race'?"),
        (["race", "--solver", "nobody"], "unknown solver 'nobody'"),
        (["race", "--solver", "creep[speed=1]"], "unknown option 'speed'"),
        (["race", "--scale", "huge"], "huge"),
        (["race", "--jobs", "0"], "jobs"),
        (["race", "--max-time", "nan"], "max_time"),
        (["race", "--strict"], "a plugin is broken"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    reproduce, tmp_path, capsys, words, message
):
    assert reproduce(*words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("need", ["datasets", "optional_datasets"])
def test_strict_makes_missing_data_an_error(tmp_path, capsys, need):
    name = f"strict-{uuid4().hex}"
    (file := tmp_path / "strict.py").write_text(
        "import gaugebench as gb\n"
        "class Strict(gb.Experiment):\n"
        f"    name, {need} = {name!r}, ('set12',)\n"
        "    cases = run = table = lambda *_: []\n"
    )
    out = tmp_path / "out"
    assert main(["reproduce", name, "--plugin", str(file), "--out", str(out), "--strict"]) == 2
    assert "error: the data set set12 is not available" in capsys.readouterr().err
    assert not out.exists()


def test_experiments_come_in_the_order_of_the_papers(plugin):
    registry.load_plugins([plugin])
    names = registry.names()
    assert names[:3] == ["lp-projection", "sparse-recovery", "image-reconstruction"]
    assert names[16] == "lasso-peers"
    assert names.index("race") > 16


def test_list_shows_experiments_solvers_and_options(plugin, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main(["list", "--plugin", str(plugin)]) == 0
    printed, warned = capsys.readouterr()
    for part in "lp-projection", "data: mnist", "fista", "Moves part of", "options: step=0.5":
        assert part in printed
    assert "'lp-projection' is taken by a built-in experiment" in warned


def test_a_terminal_gets_bars_and_the_runners_notices(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress.shown() as advance:
        advance(Progress("[red]", 1, 3, 1))
        logging.getLogger("gaugebench").warning("a record is damaged")
        advance(Progress("[red]", 2, 3, 1, run(status="failed")))
    shown = capsys.readouterr().err
    for part in "[red]", "━", "2/3", "1 reused, 1 failed", "warning: a record is damaged":
        assert part in shown


def test_an_error_is_one_line_and_no_traceback(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {tmp_path} holds no results")


def test_help_names_every_command_and_loads_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "gaugebench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in "reproduce", "report", "diff", "solve", "compare", "check-solver", "list", "data":
        assert f"\n  {name} " in done.stdout
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert not imported & {"scipy", "pandas", "matplotlib", "numba"}
