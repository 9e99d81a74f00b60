from dataclasses import replace

import pandas as pd
import pytest

from gaugebench.experiments.publish import section
from gaugebench.reports.folder import write_folder
from gaugebench.reports.style import panels
from gaugebench.reports.verdicts import judge
from gaugebench.runner.store.records import Record, Records
from gaugebench.solvers.result import Status
from tests.reports.samples import Toy, run

(CLAIM,) = Toy().claims()
RUNS = [run("a", time=1.0), run("b", time=2.0)]


def verdict(*runs, **options):
    (only,) = section(Toy(), Records(runs), "smoke", **options).verdicts
    return only.outcome, only.measured


def test_a_claim_is_reproduced_or_differs():
    assert verdict(*RUNS) == ("reproduced", "a is fastest")
    assert verdict(*RUNS, run("c", time=0.1)) == ("differs", "c is fastest")


@pytest.mark.parametrize("status", ["converged", "failed", "skipped"])
def test_an_added_solver_cannot_change_a_verdict(status):
    assert verdict(*RUNS, run("mine", time=0.1, status=status, added=True)) == verdict(*RUNS)


@pytest.mark.parametrize("status", ["failed", "skipped"])
def test_a_missing_run_leaves_the_claim_not_run_with_the_reason(status):
    outcome, measured = verdict(*RUNS, run("c", status=status, reason="no luck"))
    assert outcome == "not run"
    assert measured.startswith("c ")
    assert measured.endswith(f"{status}: no luck")


def test_an_optional_solver_may_be_skipped_but_is_named_and_may_not_fail():
    claim = replace(CLAIM, optional=("peer",))
    found = judge(claim, Records([*RUNS, run("peer", time=0.0, status="skipped")]))
    assert found.outcome == "reproduced"
    assert "without peer" in found.measured
    assert judge(claim, Records([*RUNS, run("peer", status="failed")])).outcome == "not run"


def test_runs_cut_by_the_users_time_limit_decide_no_claim():
    runs = [*RUNS, run("c", time=3.0, status="max_time", cut_by_time=True)]
    assert verdict(*runs)[0] == verdict(*RUNS, max_time=3.0)[0] == "reproduced"
    assert verdict(*runs, max_time=3.0)[0] == "not run"


@pytest.mark.parametrize("part", ["protocol", "table", "figures", "claims"])
def test_a_part_that_raises_is_named_and_stops_nothing_else(part):
    broken = type("Broken", (Toy,), {part: lambda *_: 1 / 0, "compares_solvers": part == "figures"})
    made = section(broken(), Records(RUNS), "smoke")
    (fault,) = made.faults
    assert fault.startswith("toy: ")
    assert f"{part} raised ZeroDivisionError" in fault
    assert bool(made.protocol) == (part != "protocol")
    assert bool(made.table) == (part != "table")
    assert bool(made.verdicts) == (part != "claims")
    assert len(made.figures) == 4 * broken.compares_solvers


def test_a_rule_that_raises_spoils_only_its_own_claim():
    class Broken(Toy):
        def claims(self):
            return [replace(CLAIM, text="bad", check=lambda records: records.frame["no"]), CLAIM]

    made = section(Broken(), Records(RUNS), "smoke")
    assert [v.outcome for v in made.verdicts] == ["not run", "reproduced"]
    (fault,) = made.faults
    assert fault.startswith(f"toy: the claim 'bad' raised KeyError: 'no' ({__file__}, line ")


class Drawn(Toy):
    def figures(self, records):
        (bad, _), (good, _) = panels(), panels()
        bad.suptitle(r"$\nosuch$")
        return {"bad": bad, "good": good}


def test_a_figure_that_cannot_be_rendered_is_named_on_the_page(tmp_path):
    page = write_folder(tmp_path, [section(Drawn(), Records(RUNS), "smoke")], {})
    assert "toy: the figure &#39;bad&#39; raised" in page.read_text("utf-8")
    assert sorted(path.name for path in tmp_path.glob("toy/*.p*")) == ["good.pdf", "good.png"]


def test_a_new_report_removes_stale_results_and_nothing_else(tmp_path):
    write_folder(tmp_path, [section(Drawn(), Records(RUNS), "smoke")], {})
    panels()[0].savefig(tmp_path / "toy" / "mine.png")
    write_folder(tmp_path, [section(Drawn(), Records([run(status="skipped")]), "paper")], {})
    assert [path.name for path in (tmp_path / "toy").iterdir()] == ["mine.png"]


def test_every_table_names_its_scale_and_the_runs_it_lacks(tmp_path):
    runs = [*RUNS, run("c", status="failed"), run("d", status="max_time", cut_by_time=True)]
    write_folder(tmp_path, [section(Toy(), Records(runs), "standard")], {})
    for file in "toy/table.md", "toy/table.tex", "index.html":
        written = (tmp_path / file).read_text("utf-8")
        for note in "Scale: standard.", "1 run that failed", "time limit cut 1 run":
            assert note in written
    assert set(pd.read_csv(tmp_path / "toy/table.csv")["scale"]) == {"standard"}


@pytest.mark.parametrize("second", ["m", "other"])
def test_times_from_different_machines_are_never_mixed_silently(tmp_path, second):
    runs = [run("a"), run("b", machine=second), run("c", status="skipped", machine="", added=True)]
    made = section(Drawn(), Records(runs), "smoke")
    write_folder(tmp_path, [made], {})
    files = "index.html", "claims.csv", "toy/table.md", "toy/table.tex", "toy/table.csv"
    texts = [(tmp_path / file).read_text("utf-8") for file in files]
    for written in *texts, made.figures["good"].get_suptitle():
        assert ("2 machines" in written) == (second == "other")
    assert pd.read_csv(tmp_path / "runs.csv")["machine"][:2].tolist() == ["m", second]


def test_a_table_of_another_type_is_told_what_to_return():
    bare = type("Bare", (Toy,), {"table": lambda _, records: records.frame})
    (fault,) = section(bare(), Records(RUNS), "smoke").faults
    assert "return gb.Table(frame, caption), not a DataFrame" in fault


@pytest.mark.parametrize("finished", [RUNS, []])
def test_a_run_stopped_inside_a_step_is_shown_but_reaches_no_table_or_claim(finished, tmp_path):
    class Measuring(Toy):
        compares_solvers = True

        def table(self, records):
            assert "stuck" not in set(records.frame["solver"])
            return super().table(records)

    stuck = Record("toy", "one", "stuck", 0, Status.MAX_TIME, time=9.0, reason="inside one step")
    made = section(Measuring(), Records([*finished, replace(stuck, cut_by_time=True)]), "smoke")
    page = write_folder(tmp_path, [made], {}).read_text("utf-8")
    assert made.faults == []
    assert "profile" in made.figures
    assert [verdict.outcome for verdict in made.verdicts] == ["not run"]
    assert "stuck left no measurements: inside one step" in page
    assert ("Not included: 1 run that the time limit stopped" in page) == bool(finished)
