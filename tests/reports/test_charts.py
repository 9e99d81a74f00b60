"""A chart says what its figure says, or there is none."""

import json
from base64 import b64decode
from io import BytesIO

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from gaugebench.reports.charts import chart
from gaugebench.reports.pictures import picture
from gaugebench.reports.style import plain


def drawn(draw, **layout):
    figure = Figure(figsize=(3, 2))
    draw(figure.subplots(**layout))
    figure.draw_without_rendering()
    return figure


def test_a_chart_has_every_digit_break_and_rule_of_its_figure():
    def draw(axes):
        values = [1 / 3, np.nan, np.inf, 46256.000000001]
        axes.semilogx([1, 10, 100, 1000], values, "o--", label=plain("_$a$"), markevery=[3])
        axes.axhline(7)
        axes.set(xlim=(2000, 0.5), xlabel="accuracy")

    made = chart(drawn(draw))
    assert json.loads(json.dumps(made, allow_nan=False)) == made
    (panel,) = made["panels"]
    curve, rule = panel["curves"]
    assert panel["x"] == {"label": "accuracy", "scale": "log", "limits": [2000, 0.5]}
    assert (curve["x"], curve["y"]) == ([1, 10, 100, 1000], [1 / 3, None, None, 46256.000000001])
    assert (curve["marks"], rule["marks"]) == ([3], [])
    assert rule["x"] + rule["y"] == pytest.approx([2000, 0.5, 7, 7])
    assert [entry["name"] for entry in made["legend"]] == ["_$a$"]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_long_curve_is_thinned_to_its_own_points_with_the_same_outline(scale):
    rng = np.random.default_rng(0)
    x = np.arange(1.0, 50_001)
    y = np.exp(rng.standard_normal(x.size)) / x
    y[30_000:30_003] = np.nan

    def draw(axes):
        axes.plot(x, y)
        axes.set(xscale=scale, yscale="log", xlim=(1, 50_000))

    made = chart(drawn(draw))
    (curve,) = made["panels"][0]["curves"]
    kept = np.array(curve["x"], int) - 1
    assert made["thinned"]
    assert len(kept) < 1250
    np.testing.assert_array_equal(np.array(curve["y"], float), y[kept])
    assert {0, 29_999, 30_000, 30_003, 49_999} <= set(kept)
    place = np.log(x) / np.log(x[-1]) if scale == "log" else (x - 1) / (x[-1] - 1)
    tenths = np.floor(10 * place)
    for tenth in range(10):
        for extreme in np.nanmin, np.nanmax:
            assert extreme(y[kept][tenths[kept] == tenth]) == extreme(y[tenths == tenth])


MORE_THAN_CURVES = {
    "an image": lambda axes: axes.imshow([[1]]),
    "a band": lambda axes: axes.fill_between([0, 1], 0, 1),
    "bars": lambda axes: axes.bar([0], [1]),
    "a note": lambda axes: axes.annotate("look", (0, 0)),
    "a note on the figure": lambda axes: axes.figure.supxlabel("seconds"),
    "named ticks": lambda axes: axes.set_xticks([0, 1], ["few", "many"]),
    "rescaled ticks": lambda axes: axes.yaxis.set_major_formatter("{x:.0%}"),
    "another scale": lambda axes: axes.set_yscale("symlog"),
    "twin axes": lambda axes: axes.twinx().plot([5, 6]),
    "an inset": lambda axes: axes.inset_axes((0, 0, 0.5, 0.5)).plot([1, 2]),
    "a bent second scale": lambda axes: axes.secondary_yaxis(
        "right", functions=(np.sinh, np.arcsinh)
    ),
    "a legend of its own": lambda axes: axes.legend(["renamed"]),
    "a cloud": lambda axes: axes.plot(np.arange(6000), "."),
    "an odd marker": lambda axes: axes.plot([1], marker=np.array([(0, 0), (1, 1), (0, 1)])),
}


@pytest.mark.parametrize("add", MORE_THAN_CURVES.values(), ids=MORE_THAN_CURVES)
def test_a_figure_that_a_chart_would_misrepresent_stays_a_picture(add):
    figure = Figure()
    axes = figure.subplots()
    axes.plot([0, 1], [0, 2])
    assert chart(figure)
    add(axes)
    figure.draw_without_rendering()
    assert chart(figure) is None


def test_each_panel_gets_the_label_that_its_row_has_once():
    def draw(grid):
        for axes in grid.flat[:5]:
            axes.plot([1, 2])
        grid[1, 2].set_axis_off()
        grid[0, 0].set_ylabel("gap")
        grid[1, 1].set_ylabel("error")

    made = chart(drawn(draw, nrows=2, ncols=3))
    assert made["columns"] == 3
    assert [panel["y"]["label"] for panel in made["panels"]] == ["gap", "gap", "gap", "", "error"]


def test_an_embedded_image_keeps_every_pixel():
    noise = np.random.default_rng(0).random((40, 40, 3))
    figure, png = drawn(lambda axes: axes.imshow(noise)), BytesIO()
    figure.savefig(png, format="png")
    embedded = b64decode(picture("noise", figure, png.getvalue()).uri.partition(",")[2])
    np.testing.assert_array_equal(Image.open(BytesIO(embedded)), Image.open(png).convert("RGB"))
