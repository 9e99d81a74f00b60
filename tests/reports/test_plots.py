import io

import numpy as np
import pytest

from gaugebench.experiments.publish import section
from gaugebench.reports import plots, style
from gaugebench.runner.store.records import Records
from gaugebench.solvers.registry import SOLVERS
from tests.reports.samples import AWKWARD, Toy, run

BUILT_IN = [name for name in SOLVERS.names() if SOLVERS.is_built_in(name)]


def look(label, *parts):
    return tuple(style.solver_style(label)[part] for part in parts or ("color", "marker"))


def test_built_in_solvers_have_distinct_styles_that_never_change():
    alone = [look(name) for name in BUILT_IN]
    assert len(set(alone)) == len(BUILT_IN)
    with style.house_style([["mine", *reversed(BUILT_IN)]]):
        assert [look(name) for name in BUILT_IN] == alone


@pytest.mark.parametrize("seed", range(5))
def test_plugins_and_variants_differ_from_their_rivals_in_colour_and_marker(seed):
    variants = [f"fista[step={step}]" for step in np.random.default_rng(seed).random(3)]
    first = [*variants, "hybrid-fw-gp", "irbp", "lcpp", "fw-zeng", "lp-global"]
    second = [variants[0], f"mine-{seed}", "fista", "gpm"]
    with style.house_style([first, second]):
        for group in first, second:
            for part in "color", "marker":
                assert len({look(label, part) for label in group}) == len(group)
        outer = look(variants[0])
        with style.house_style([second]):
            assert look(variants[0]) == outer


def test_many_labels_all_get_their_own_style():
    labels = [f"solver {n}" for n in range(40)]
    with style.house_style([labels]):
        assert len({look(label) for label in [*labels, *BUILT_IN]}) == 40 + len(BUILT_IN)


def test_names_stay_text_in_figures():
    records = Records(run(name, case=AWKWARD[6]) for name in AWKWARD)
    for figure in plots.convergence(records), plots.performance_profile(records):
        with style.mpl.rc_context({"svg.fonttype": "none"}):
            figure.savefig(svg := io.StringIO(), format="svg")
        assert len(figure.legends[0].get_texts()) == len(AWKWARD)
        assert all(f"{name}</text>" in svg.getvalue() for name in AWKWARD[1:7])


PROFILED = Records(
    [
        *(run("a", "1", time=1.0), run("b", "1", time=3.0)),
        *(run("a", "2", time=4.0), run("b", "2", time=2.0)),
        *(run("a", "3", time=0.1, status="stalled"), run("b", "3", time=5.0)),
        *(run("a", "4", status="failed"), run("b", "4", status="skipped")),
        run("absent", "1", status="skipped"),
    ]
)


def test_ratios_count_only_solved_runs():
    expected = [[1, 3], [2, 1], [np.inf, 1], [np.inf, np.nan]]
    np.testing.assert_array_equal(plots.performance_ratios(PROFILED), expected)


def test_a_best_cost_of_zero_has_the_ratio_one():
    ratios = plots.performance_ratios(Records([run("a", n_iter=0), run("b", n_iter=2)]), "n_iter")
    np.testing.assert_array_equal(ratios, [[1, np.inf]])


def test_the_profile_is_the_distribution_of_the_ratios():
    a, b = plots.performance_profile(PROFILED).axes[0].lines
    assert (a.get_label(), b.get_label()) == ("a", "b (attempted 3 of 4)")
    for line, ratios in (a, [1, 2]), (b, [1, 1, 3]):
        assert set(ratios) <= set(line.get_xdata())
        for factor, share in line.get_xydata():
            assert share == sum(ratio <= factor for ratio in ratios) / 4


def test_a_profile_by_counts_leaves_out_those_who_have_none():
    boxed = run("boxed", n_iter=1, timing="last-call")
    counted = [run("a", n_iter=10, products=80), run("b", n_iter=30, products=20)]
    for cost, ratios in ("n_iter", [1, 3]), ("products", [4, 1]):
        figure = plots.counted_profile(Records([*counted, boxed]), cost)
        curves = [line.get_xydata() for line in figure.axes[0].lines]
        assert [curve[curve[:, 1] == 1, 0].min() for curve in curves] == ratios
        assert figure.get_label().endswith("unknown: boxed.")
        assert plots.counted_profile(Records([counted[0], boxed]), cost) is None


def test_a_profile_of_nothing_solved_is_flat():
    (line,) = plots.performance_profile(Records([run(status="max_iter")])).axes[0].lines
    assert not line.get_ydata().any()


def test_convergence_draws_the_certified_error_of_the_first_trial():
    trace = {
        "n_iter": np.arange(4),
        "relative_gap": np.array([1, 1e-9, 1e-3, 0]),
        "relative_infeasibility": np.array([0, 0.5, 0, 0]),
    }
    runs = [run(trace=trace), run("untraced", trace={}), run(trial=1), run("x", status="failed")]
    traced, untraced = plots.convergence(Records(runs), "n_iter").axes[0].lines
    assert traced.get_xydata().tolist() == [[1, 0.5], [2, 1e-3], [3, 1e-16]]
    assert untraced.get_xydata().tolist() == [[3, 1e-9]]


@pytest.mark.parametrize("against", ["time", "n_iter"])
@pytest.mark.parametrize("gap", [0.3, 0.0, np.inf, np.nan, 1e250])
def test_a_run_of_one_point_has_readable_axes(against, gap):
    record = run(trace={}, n_iter=1, relative_gap=gap)
    (axes,) = plots.convergence(Records([record]), against).axes
    for axis in axes.xaxis, axes.yaxis:
        low, high = axis.get_view_interval()
        assert sum(low <= tick <= high for tick in axis.get_majorticklocs()) >= 2


def test_convergence_says_when_it_leaves_cases_out():
    figure = plots.convergence(Records(run(case=str(n)) for n in range(30)))
    assert [figure.axes[0].get_title(), figure.axes[-1].get_title()] == ["0", "29"]
    assert f"{len(figure.axes)} of the 30 cases" in figure.get_label()


def test_the_caption_names_the_column_drawn():
    records = Records([run(trace={"n_iter": np.arange(3), "test_error": np.ones(3)})])
    assert "of the test error" in plots.convergence(records, "n_iter", "test_error").get_label()


def test_an_experiment_s_own_profile_is_not_joined_by_others_with_another_idea_of_solved():
    class Own(Toy):
        compares_solvers = True

        def figures(self, records):
            return {"profile": plots.performance_profile(records, solved=lambda _: False)}

    figures = section(Own(), Records([run("a"), run("b")])).figures
    assert set(figures) == {"profile", "convergence-time", "convergence-iterations"}
