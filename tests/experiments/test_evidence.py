import numpy as np
import pytest
from scipy import stats

from gaugebench.experiments import evidence


def test_a_mean_has_students_interval():
    samples = np.random.default_rng(0).standard_normal(6)
    low, _, high = evidence.mean_interval(samples)
    assert (low, high) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())


@pytest.mark.parametrize("successes", [0, 3, 10])
def test_a_share_has_the_exact_binomial_interval(successes):
    low, _, high = evidence.share_interval(successes, 10)
    assert (low, high) == pytest.approx(stats.binomtest(successes, 10).proportion_ci())


def test_one_trial_decides_nothing():
    ratio = evidence.ratio_interval([100.0], [1.0])
    assert (ratio.is_above(1), ratio.is_below(1), f"{ratio}") == (None, None, "100")


def test_a_close_race_is_undecided_however_steady_its_timings():
    assert evidence.ratio_interval([1.1] * 9, [1.0] * 9).is_above(1) is True
    assert evidence.time_ratio_interval([1.1] * 9, [1.0] * 9).is_above(1) is None
    assert evidence.time_ratio_interval([2.0] * 9, [1.0] * 9).is_below(1) is False


@pytest.mark.parametrize(
    ("answers", "holds", "inconclusive"),
    [
        ([True, np.True_], True, False),
        ([None, np.False_], False, False),
        ([True, None], None, True),
    ],
)
def test_parts_combine(answers, holds, inconclusive):
    finding = evidence.all_hold("", *answers)
    assert (finding.holds, finding.inconclusive) == (holds, inconclusive)
