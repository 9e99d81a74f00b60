import csv
import html
import io
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from gaugebench.reports import formats, terminal, text
from gaugebench.reports.tables import Table, comparison_table
from gaugebench.runner.store.records import Records
from tests.reports.samples import AWKWARD, program, run

NAMES = Table(pd.DataFrame({"=name": AWKWARD, "[x]_%": -1.5e-7}), " ".join(AWKWARD))


@pytest.mark.parametrize(
    ("value", "spread", "spec", "expected"),
    [
        (1.234, 0.056, ".2f", "1.23 ± 0.06"),
        (1.234, np.nan, ".2f", "1.23"),
        (1.2345e-5, 2.345e-6, ".3e", "1.234e-05 ± 2.3e-06"),
        (1234.5, 123.4, ".3g", "1230 ± 120"),
        (1234.5, 1.5, ",d", "1,234 ± 2"),
        (10**7, np.nan, "", "10000000"),
        (0.25, np.nan, ".0%", "25%"),
        (np.inf, np.nan, ".2f", "inf"),
        (np.nan, np.nan, ".2f", formats.MISSING),
        (None, None, ".2f", formats.MISSING),
        ("n/a", np.nan, ".2f", "n/a"),
        (True, np.nan, "", "yes"),
    ],
)
def test_a_cell_shows_its_value_and_spread(value, spread, spec, expected):
    table = Table(pd.DataFrame({"x": [value], "x sd": [spread]}), "", {"x": spec})
    assert formats.cells(table).rows == [[expected]]


def test_the_comparison_table_averages_the_runs_that_gave_a_point():
    runs = [run(time=1.0), run(trial=1, time=3.0, status="max_iter"), run(trial=2, status="failed")]
    shown = formats.cells(comparison_table(Records(runs)))
    row = dict(zip(shown.headers, *shown.rows, strict=True))
    assert (row["time (s)"], row["status"]) == ("2 ± 1.4", "1 converged, 1 max_iter")


def test_names_stay_text_in_markdown():
    page = MarkdownIt().enable("table").render(formats.to_markdown(NAMES))
    assert [html.unescape(cell) for cell in re.findall("<td>([^<]*)</td>", page)] == AWKWARD
    assert html.unescape(re.match("<p>Table: ([^<]*)</p>", page)[1]) == NAMES.caption


def test_csv_defuses_formulas_and_keeps_numbers_exact():
    frame = pd.DataFrame({"=h": ["=1+1", "-a", "@a", " +a", 'a,"b"\n'], "x": -1 / 3})
    header, *rows = csv.reader(io.StringIO(formats.to_csv(frame)))
    assert header == ["'=h", "x"]
    assert [row[0] for row in rows] == ["'=1+1", "'-a", "'@a", "' +a", 'a,"b"\n']
    assert {float(row[1]) for row in rows} == {-1 / 3}


def test_names_stay_text_in_the_terminal(capsys):
    terminal.print_table(NAMES)
    terminal.say("\x1b[2J")
    shown = capsys.readouterr().out
    assert all(shown.count(name) >= 2 for name in AWKWARD)
    assert "\x1b" not in shown


def test_a_wide_table_loses_no_digit_even_on_an_ascii_stream(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", stream)
    terminal.print_table(Table(pd.DataFrame({f"θ{n}": [123456789] for n in range(30)}), "wide"))
    assert stream.buffer.getvalue().count(b"123456789") == 30


def test_a_narrow_terminal_gets_every_value_on_lines_that_fit(capsys, monkeypatch):
    for variable, value in ("FORCE_COLOR", "1"), ("TERM", "xterm"), ("COLUMNS", "50"):
        monkeypatch.setenv(variable, value)
    frame = pd.DataFrame({f"a long header {n}": [10**8 + n] for n in range(12)})
    terminal.print_table(Table(frame.assign(**{"a long header 0 sd": 7}), "Wide."))
    shown = re.sub("\x1b[^m]*m", "", capsys.readouterr().out)
    assert max(map(len, shown.splitlines())) <= 50
    assert all(str(10**8 + n) in shown for n in range(12))
    assert "too narrow" in shown


def test_file_names_are_safe_and_distinct():
    names = [*AWKWARD, "../up", "a/b", "a b", "a-b", "", ".", "store", "NUL", "runs.csv", "x" * 300]
    files = [text.file_name(name) for name in names]
    assert all(re.fullmatch(r"\w[\w-]{0,99}", file) for file in files)
    assert len({*files, "store", "NUL"}) == len(names) + 2
    assert text.file_name("lp-projection") == "lp-projection"


def typeset(folder, tables, packages):
    """Return pdflatex's log and the text of its document."""
    pdflatex, pdftotext = program("pdflatex"), program("pdftotext")
    body = "".join(map(formats.to_latex, tables))
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}"
    (folder / "paper.tex").write_text(
        rf"{preamble}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = [pdflatex, "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return log, subprocess.check_output([pdftotext, folder / "paper.pdf", "-"]).decode()


def test_latex_compiles_and_keeps_names_as_text(tmp_path):
    alphabets = [range(1, 0x250), range(0x370, 0x400), range(0x2000, 0x2300), [0x4E2D, 0x1F600]]
    characters = "".join(chr(code) for codes in alphabets for code in codes)
    lines = pd.DataFrame({"text": re.findall("(?s).{1,40}", characters)})
    numbers = pd.DataFrame({"g": [1, 1, 2], "x": [-1e-12, np.inf, np.nan], "x sd": 1e100, "%": 0.5})
    tables = [NAMES, Table(lines, ""), Table(numbers, "", {"x": ".1e", "%": ".0%"})]
    _, document = typeset(tmp_path, tables, "booktabs")
    for name in "<b>a", "b&c%", "=1+1", "$x$", "[red]", r"$\nosuch{$":
        assert name in document.replace(" ", "")


def test_no_cell_of_a_long_wide_table_falls_off_the_page(tmp_path):
    numbers = 10**6 + np.arange(1500).reshape(100, 15)
    frame = pd.DataFrame(numbers).assign(group=np.arange(100) // 7)[["group", *range(15)]]
    log, document = typeset(tmp_path, [Table(frame, "Large.")], "booktabs,graphicx")
    assert "too large" not in log
    assert sorted(map(int, re.findall(r"\d{7}", document))) == numbers.ravel().tolist()
    assert set(re.findall(r"Table \d", document)) == {"Table 1"}
