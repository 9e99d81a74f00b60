"""The page, as headless Chromium shows it."""

import html
import json
import os
import re
import subprocess

import pytest

import gaugebench as gb
from gaugebench.experiments.publish import section
from gaugebench.reports.folder import write_folder
from gaugebench.runner.store.records import Records
from tests.reports.samples import AWKWARD, Toy, fastest_is_a, program, run

ALL = " ".join(AWKWARD)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=500,800",
]
PROBE = """<script>addEventListener("load", () => {
  const all = (selector, read) => [...document.querySelectorAll(selector)].map(read);
  const texts = selector => all(selector, element => element.innerText);
  document.body.textContent = JSON.stringify({
    title: document.title,
    headings: texts("h2, h3"),
    claim: texts(".claims td"),
    protocol: texts(".protocol > *"),
    solvers: texts(".results td:nth-child(2)"),
    unfinished: texts(".unfinished td"),
    provenance: texts(".provenance > *"),
    bold: texts("b"),
    scripts: document.scripts.length,
    images: all("img", image => image.naturalWidth),
    sources: all("[src], link", element => (element.src || element.href).slice(0, 5)),
    links: all("a", link => link.getAttribute("href")),
    anchors: all("[id]", element => "#" + element.id),
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  });
});</script>"""


class Awkward(Toy):
    __doc__ = name = source = ALL
    compares_solvers = True

    def protocol(self, scale):
        return [gb.Setting(ALL), gb.Setting("b", "authors"), gb.Setting("c", "ours")]

    def claims(self):
        return [gb.Claim(ALL, ALL, ALL, fastest_is_a, ALL, optional=(ALL,))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    runs = [run(name, time=1.0 + position) for position, name in enumerate(AWKWARD)]
    runs.append(run(ALL, ALL, status="skipped", reason=ALL))
    sections = [section(Awkward(), Records(runs), "smoke"), section(Toy(), Records([]), "smoke")]
    assert not sections[0].faults
    write_folder(out, sections, {"command": ALL, "versions": {"numpy": "2"}})
    return out


@pytest.fixture(scope="module")
def seen(folder, tmp_path_factory):
    """Open a copy of the page, away from its folder, with a script in place of its ban on them."""
    browser = program("chromium", "chromium-browser", "google-chrome")
    alone = tmp_path_factory.mktemp("alone")
    page = (folder / "index.html").read_text("utf-8")
    probed, bans = re.subn('<meta http-equiv="Content-Security-Policy"[^>]*>', PROBE, page)
    assert bans == 1
    (alone / "page.html").write_text(probed, "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={alone / 'profile'}", "--dump-dom"]
    done = subprocess.run(
        [*command, (alone / "page.html").as_uri()], capture_output=True, timeout=180, check=True
    )
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout.decode())[1]))


def test_the_page_opens_with_the_claims_and_ends_with_the_provenance(seen):
    assert seen["headings"] == [
        *("Claims", "Contents"),
        *(f"1\N{EN SPACE}{ALL}", "Protocol", "Results", "Unfinished runs"),
        *("2\N{EN SPACE}A toy", "Protocol", "Provenance"),
    ]
    assert seen["claim"][3::4] == ["differs", "not run"]
    assert seen["protocol"][:6:2] == ["paper", "authors\u2019 scripts", "our choice"]


def test_names_stay_text_on_the_page(seen):
    assert seen["solvers"] == AWKWARD
    assert seen["claim"][:2] == [f"{ALL}\n{ALL}", f"{ALL}\nA result"]
    assert seen["claim"][2].startswith(f"{AWKWARD[0]} is fastest")
    assert seen["unfinished"] == ["skipped", "1", ALL, ALL, ALL]
    assert seen["protocol"][1] == ALL
    assert seen["provenance"] == ["command", ALL, "versions", "numpy 2"]
    assert seen["bold"] == ["Table 1.", "Figure 1.", "Figure 2.", "Figure 3."]
    assert (seen["title"], seen["scripts"]) == ("gaugebench report", 1)


def test_the_page_needs_no_other_file_and_fits_a_narrow_window(seen):
    assert len(seen["images"]) == 3
    assert min(seen["images"]) > 0
    assert set(seen["sources"]) == {"data:"}
    assert seen["overflow"] == 0


def test_every_link_leads_somewhere(seen, folder):
    assert len(seen["links"]) > 10
    for link in seen["links"]:
        assert link in seen["anchors"] or (folder / link).is_file()
