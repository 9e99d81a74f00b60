import pytest

import gaugebench as gb
from gaugebench.reports.verdicts import judge, tally
from gaugebench.runner.store.records import Record, Records

RUNS = Records([Record("toy", "case", "fista", 0, gb.Status.CONVERGED)])


def verdict(finding, kind="result"):
    return judge(gb.Claim("text", "published", "rule", lambda _: finding, kind=kind), RUNS)


def test_our_own_claims_stay_out_of_the_papers_count():
    verdicts = [
        verdict(gb.Finding("", True)),
        verdict(gb.Finding("", False, inconclusive=True), "timing"),
        verdict(gb.Finding("", False), "ours"),
    ]
    assert tally(verdicts) == {"reproduced": 1, "differs": 0, "inconclusive": 1, "not run": 0}
    assert tally(verdicts, ours=True) == {"reproduced": 0, "differs": 1, "not run": 0}


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="kind must be one of"):
        verdict(gb.Finding("", True), "hunch")
