"""The page, clicked through in headless Chromium: on a desk, on a phone, and without scripts."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import gaugebench as gb
from gaugebench.experiments.publish import section
from gaugebench.reports import plots
from gaugebench.reports.folder import write_folder
from gaugebench.reports.style import panels, plain
from gaugebench.runner.store.records import Records
from tests.reports.samples import AWKWARD, Toy, fastest_is_a, program, run

# The last three are read by Plotly, by a browser inside embedded JSON, and inside an attribute.
NAMES = [*AWKWARD, "%{x} &amp; <br>", '</script><img src="absent.png"><!--', "' onclick='x"]
ALL = " ".join(NAMES)
ADDED = NAMES[0]
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
PATIENCE = 60_000  # milliseconds, for a busy machine
GAPS = [1, 1e-2, 1e-5, 1e-9]  # in every sample run


class Awkward(Toy):
    __doc__ = name = source = ALL
    key_figure = "profile"

    def protocol(self, scale):
        return [gb.Setting(ALL), gb.Setting("b", "authors"), gb.Setting("c", "ours")]

    def figures(self, records):
        halved, grid = panels()
        grid[0, 0].plot([0, 1], [0, 1])
        grid[0, 0].secondary_yaxis("right", functions=(lambda y: y / 2, lambda y: 2 * y))
        return {
            "error-time": plots.convergence(records, "time", label=plain(NAMES[-3])),
            "error-iterations": plots.convergence(records, "n_iter"),
            "error-products": plots.convergence(records, "products"),
            "profile": plots.performance_profile(records),
            "halved": halved,
        }

    def claims(self):
        shown = ("error-iterations", "never drawn")
        return [
            gb.Claim(ALL, ALL, ALL, fastest_is_a, ALL, optional=(ALL,), figures=shown),
            gb.Claim("so it is", "", "", lambda _: gb.Finding("yes", True), optional=(ALL,)),
        ]


def timed(position, trial):
    """Return a run of the solver at that position, which takes three times its forerunner's."""
    record = run(NAMES[position], "<i>$c$", trial, time=3.0**position, added=position == 0)
    record.trace["products"] = 10 * record.trace["n_iter"]
    return record


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    runs = [timed(position, trial) for position in range(len(NAMES)) for trial in range(2)]
    runs.append(run(ALL, ALL, status="skipped", reason=ALL))
    sections = [section(Awkward(), Records(runs), "smoke"), section(Toy(), Records([]), "smoke")]
    write_folder(out, sections, {"command": ALL, "versions": {"numpy": "2"}})
    assert not sections[0].faults
    return out


@pytest.fixture(scope="module")
def visit(folder, tmp_path_factory):
    """Open a copy of the page, away from its folder. It must ask for nothing and raise nothing."""
    executable = program("chromium", "chromium-browser", "google-chrome")
    alone = tmp_path_factory.mktemp("alone") / "index.html"
    shutil.copy(folder / "index.html", alone)

    @contextmanager
    def opened(**device):
        page = browser.new_page(**device)
        page.set_default_timeout(PATIENCE)
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", complaints.append)
        page.on("console", lambda message: complaints.append(message.text))  # a blocked request too
        page.goto(alone.as_uri())
        yield page
        page.close()
        assert (requests, complaints) == ([alone.as_uri()], [])

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        yield opened
        browser.close()


@pytest.fixture(scope="module")
def desk(visit):
    """One visit, which each test leaves as it found it."""
    with visit(viewport={"width": 1280, "height": 720}) as page:
        yield page


def texts(page, selector):
    return page.locator(selector).all_inner_texts()


def open_chart(page, stem):
    """Switch to a figure as a reader would, and return its exhibit and its drawn plot."""
    view = page.locator(f".view[id$='.{stem}']")
    exhibit = view.locator("..")
    for switch in exhibit.locator(f"[data-view$='.{stem}']").all():
        switch.click()
    view.scroll_into_view_if_needed()
    plot = view.locator(".plot.drawn")
    plot.wait_for()
    return exhibit, plot


def curves(plot):
    """Return the points of the lines that are on show."""
    return plot.evaluate(
        "plot => plot.data.filter(t => t.visible && t.mode == 'lines').map(t => [t.x, t.y])"
    )


def axis_range(plot, axis):
    return plot.evaluate("(plot, axis) => plot.layout[axis].range", axis)


def drag_across(page, plot):
    area = plot.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(area["x"] + 0.3 * area["width"], area["y"] + 0.2 * area["height"])
    page.mouse.down()
    page.mouse.move(area["x"] + 0.6 * area["width"], area["y"] + 0.6 * area["height"], steps=2)
    page.mouse.up()


def overflow(page):
    return page.evaluate("document.documentElement.scrollWidth") - page.viewport_size["width"]


def test_the_first_screen_says_what_happened(desk):
    desk.get_by_role("link", name="Overview").click()
    assert texts(desk, ".headline .verdict") == ["1 reproduced", "1 differs", "1 not run"]
    assert texts(desk, ".paper h3") == [ALL, "Toy paper"]
    assert texts(desk, ".paper .counts") == ["1 reproduced\n1 differs", "1 not run"]
    assert desk.locator(".thumbnail").get_attribute("href").endswith(".profile")
    assert texts(desk, ".scorecard summary") == [f"Your solver {ADDED} 1 won 0 lost 0 undecided"]
    assert texts(desk, ".won li") == [f"{ALL}, <i>$c$: 3.0 times as fast as the next, {NAMES[1]}"]
    for part in ".scorecard", ".paper >> nth=0", ".paper >> nth=1":
        expect(desk.locator(part)).to_be_in_viewport()


def test_the_navigation_stays_in_view_and_marks_the_place(desk):
    assert texts(desk, "h2") == [
        *("Claims", f"1\N{EN SPACE}{ALL}", "2\N{EN SPACE}A toy", "Provenance")
    ]
    desk.locator("nav a", has_text=ALL).click()
    expect(desk.locator("h2").nth(1)).to_be_in_viewport()
    expect(desk.locator("nav [aria-current]")).to_have_text(ALL)
    expect(desk.locator("nav a").first).to_be_in_viewport()


def test_claims_are_filtered_by_verdict_and_lead_to_their_evidence(desk):
    desk.locator(".headline .differs").click()
    assert texts(desk, ".claims .verdict:visible") == ["differs"]
    assert texts(desk, "#claims h3:visible") == [ALL]
    assert texts(desk, ".evidence a:visible") == ["Figure 2", "Table 1"]

    desk.locator(".evidence a:visible").first.click()  # to a figure behind a switch
    expect(desk.locator(".view:target .plot.drawn")).to_be_in_viewport()
    assert texts(desk, ".view:target b") == ["Figure 2."]
    desk.locator(".evidence a:visible").last.click()
    expect(desk.locator(".results")).to_be_in_viewport()

    desk.locator(".filter label", has_text="all").click()
    assert texts(desk, ".claims .verdict:visible") == ["differs", "reproduced", "not run"]


def test_names_stay_text_on_the_page(desk):
    assert texts(desk, ".results td:nth-child(2)") == NAMES
    assert texts(desk, ".claims td")[:2] == [f"{ALL}\n{ALL}", f"{ALL}\nA result"]
    assert texts(desk, ".claims td")[2].startswith(f"{NAMES[1]} is fastest")
    assert texts(desk, ".unfinished td") == ["skipped", "1", ALL, ALL, ALL]
    protocol = texts(desk, ".protocol > *")
    assert protocol[:6] == ["paper", ALL, "authors\u2019 scripts", "b", "our choice", "c"]
    assert texts(desk, ".provenance > *") == ["command", ALL, "versions", "numpy 2"]
    bold = desk.locator("b").all_text_contents()
    assert bold == ["Table 1.", *(f"Figure {number}." for number in range(1, 6))]
    assert desk.title() == "gaugebench report"
    assert desk.locator("[onclick], img:not([src^='data:'])").count() == 0


def test_a_chart_has_the_runs_numbers_and_shows_them_under_the_pointer(desk):
    exhibit, plot = open_chart(desk, "error-time")
    assert texts(exhibit, ".legend button:visible") == NAMES
    assert texts(exhibit, ".panel .title:visible") == ["<i>$c$"]
    assert plot.locator(".ytitle").text_content() == NAMES[-3]
    expected = [[np.linspace(0, 3.0**n, 4)[1:].tolist(), GAPS[1:]] for n in range(len(NAMES))]
    assert curves(plot) == expected

    for position, name in enumerate(NAMES):
        last_marker = plot.locator(".trace .points").nth(2 * position + 1).locator("path").last
        last_marker.hover(force=True)
        lines = [name, f"time (s): {3**position}", f"{NAMES[-3]}: 1e-9"]
        expect(plot.locator(".hovertext .line")).to_have_text(lines)


def test_a_hidden_solver_stays_hidden_against_every_cost(desk):
    exhibit, plot = open_chart(desk, "error-time")
    exhibit.locator(".legend button:visible").nth(-2).click()
    expect(plot.locator(".js-line")).to_have_count(len(NAMES) - 1)
    assert 3.0 ** (len(NAMES) - 2) not in [times[-1] for times, _ in curves(plot)]

    for stem, costs in ("error-iterations", [1, 2, 3]), ("error-products", [10, 20, 30]):
        _, other = open_chart(desk, stem)
        expect(plot).to_be_hidden()
        assert curves(other) == [[costs, GAPS[1:]]] * (len(NAMES) - 1)

    exhibit.locator(".legend button:visible").nth(-2).click()
    expect(plot.locator(".js-line")).to_have_count(len(NAMES))


def test_a_profile_zooms_goes_back_and_gives_way_to_its_picture(desk):
    exhibit, plot = open_chart(desk, "profile")
    start, end = axis_range(plot, "xaxis")
    drag_across(desk, plot)
    zoomed = [start + share * (end - start) for share in (0.3, 0.6)]
    assert axis_range(plot, "xaxis") == pytest.approx(zoomed, rel=0.03)
    plot.locator("[data-title='Reset axes']").click()
    assert axis_range(plot, "xaxis") == pytest.approx([start, end])

    exhibit.get_by_role("button", name="picture").click()
    assert (plot.is_visible(), exhibit.locator("img").is_visible()) == (False, True)
    exhibit.get_by_role("button", name="picture").click()


def test_a_second_scale_stays_true_through_a_zoom(desk):
    _, plot = open_chart(desk, "halved")
    for change in lambda: drag_across(desk, plot), plot.locator("[data-title=Autoscale]").click:
        before = axis_range(plot, "yaxis")
        change()
        left = axis_range(plot, "yaxis")
        assert left != before
        assert axis_range(plot, "yaxis2") == pytest.approx(np.divide(left, 2))


def test_every_link_leads_somewhere(desk, folder):
    links = desk.locator("a[href]").evaluate_all("links => links.map(a => a.getAttribute('href'))")
    anchors = desk.locator("[id]").evaluate_all("elements => elements.map(e => '#' + e.id)")
    assert len(links) > 10
    for link in links:
        assert anchors.count(link) == 1 or (folder / link).is_file()


def test_on_a_phone_it_fits_draws_charts_only_when_reached_and_answers_taps(visit):
    with visit(viewport={"width": 360, "height": 640}, has_touch=True, is_mobile=True) as page:
        assert page.evaluate("typeof Plotly") == "undefined"
        page.locator(".filter label", has_text="reproduced").tap()
        assert texts(page, ".claims .verdict:visible") == ["reproduced"]

        exhibit, plot = open_chart(page, "error-products")
        assert page.locator("[id$='.halved'] .drawn").count() == 0
        exhibit.locator(".legend button:visible").first.tap()
        expect(plot.locator(".js-line")).to_have_count(len(NAMES) - 1)
        start, end = axis_range(plot, "xaxis")
        plot.locator("[data-title='Zoom in']").tap()
        assert np.ptp(axis_range(plot, "xaxis")) == pytest.approx((end - start) / 2)
        assert plot.bounding_box()["width"] > 300
        assert overflow(page) == 0
        expect(page.locator("nav [aria-current]")).to_be_in_viewport()


def test_without_scripts_every_figure_is_a_picture_and_the_filter_works(visit):
    with visit(viewport={"width": 500, "height": 800}, java_script_enabled=False) as page:
        widths = page.locator(".view img:visible").evaluate_all("a => a.map(i => i.naturalWidth)")
        assert len(widths) == 5
        assert min(widths) > 0
        assert page.locator("button:visible, .chart:visible").count() == 0
        page.locator(".filter label", has_text="not run").click(force=True)
        assert texts(page, ".claims .verdict:visible") == ["not run"]
        assert overflow(page) == 0
