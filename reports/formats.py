"""A table as text: its cells, and Markdown, LaTeX and CSV made of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gaugebench.reports import text
from gaugebench.reports.tables import Table

MISSING = "\N{EN DASH}"
_ROWS_A_PAGE = 36


@dataclass(frozen=True)
class Cells:
    """A table's values as they are shown.

    Attributes
    ----------
    headers : list of str
    rows : list of list of str
    numeric : list of bool
        For each column, whether it holds numbers, and so is set flush right.
    breaks : set of int
        The rows that open a new group of equal values in the first column.
    winners : set of pairs
        The row and column of each time that is marked as a winner.
    """

    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    breaks: set[int]
    winners: set[tuple[int | None, int]]


def cells(table: Table, spreads: bool = True) -> Cells:
    """Format each value, with its standard deviation if it has one and ``spreads`` is true.

    A column in which no trial differs from another is shown without its zeros.
    """
    values = {name: table.frame[name].tolist() for name in table.frame}
    spread_names = {f"{name} sd" for name in values}
    shown = [name for name in values if name not in spread_names]
    no_spread = [None] * len(table.frame)
    columns = []
    for name in shown:
        spec = table.formats.get(name, "")
        deviations = values.get(f"{name} sd", no_spread) if spreads else no_spread
        if all(_is_missing(spread) or spread == 0 for spread in deviations):
            deviations = no_spread
        pairs = zip(values[name], deviations, strict=True)
        columns.append([_cell(value, spread, spec) for value, spread in pairs])
    rows = [list(row) for row in zip(*columns, strict=True)]
    changes = {n for n in range(1, len(rows)) if rows[n][0] != rows[n - 1][0]}
    is_grouped = len(changes) < len(rows) - 1
    return Cells(
        headers=[text.printable(str(name)) for name in shown],
        rows=rows,
        numeric=[all(_is_number(v) or _is_missing(v) for v in values[name]) for name in shown],
        breaks=changes if is_grouped else set(),
        winners={(s.row, shown.index(s.column)) for s in table.standings if s.wins},
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_missing(value: Any) -> bool:
    return pd.isna(value) is True  # for a cell that holds a list, isna gives an array


def _cell(value: Any, spread: Any, spec: str) -> str:
    if _is_missing(value):
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not _is_number(value):
        return text.printable(str(value))
    if not (isinstance(value, Integral) and _is_missing(spread)):
        spec = re.sub("d$", ".0f", spec) or ".6g"  # a mean of counts is no integer
    if _is_missing(spread):
        return _number(value, spec)
    # A spread needs no sign, and only two significant digits.
    spread_spec = re.sub(r"\.[1-9]\d*e$", ".1e", spec.lstrip("+"))
    spread_spec = re.sub(r"\.\d+g$", ".2g", spread_spec)
    return f"{_number(value, spec)} ± {_number(spread, spread_spec)}"


def _number(value: float, spec: str) -> str:
    """Format a number, but write 1200 for the 1.2e+03 of the spec ".2g"."""
    written = format(value, spec)
    if spec.endswith("g") and re.search(r"e\+0[1-5]$", written) and "," not in written:
        return format(float(written), ",.0f" if "," in spec else ".0f")
    return written


def to_markdown(table: Table) -> str:
    """Return a pipe table under its caption."""
    shown = cells(table)
    columns = []
    for column, header in enumerate(shown.headers):
        entries = [text.markdown(header)]
        for position, row in enumerate(shown.rows):
            bold = "**" if (position, column) in shown.winners else ""
            entries.append(bold + text.markdown(row[column]) + bold)
        width = max(3, *map(len, entries))  # Markdown's rule is at least three characters long
        if shown.numeric[column]:
            entries.insert(1, "-" * (width - 1) + ":")
            columns.append([entry.rjust(width) for entry in entries])
        else:
            entries.insert(1, "-" * width)
            columns.append([entry.ljust(width) for entry in entries])
    lines = [f"| {' | '.join(row)} |\n" for row in zip(*columns, strict=True)]
    return f"Table: {text.markdown(table.caption)}\n\n{''.join(lines)}"


def to_latex(table: Table) -> str:
    """Return a ``table`` environment, or several under one number if it would overrun a page."""
    shown = cells(table)
    lines = [r"% Needs \usepackage{booktabs}. With graphicx too, a wide table shrinks to the line."]
    for rows in _pages(shown):
        continued = rows.start > 0
        caption = "Continued." if continued else text.latex(table.caption)
        lines += [
            r"\begin{table}" + (r"\addtocounter{table}{-1}" if continued else ""),
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}}}\smallskip",
            r"\sbox0{%",
            *_tabular(shown, rows),
            r"}\ifdefined\resizebox\ifdim\wd0>\linewidth",
            r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
            r"\makebox[\linewidth]{\usebox0}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _pages(shown: Cells) -> Iterator[range]:
    """Yield the rows of each page, which ends with a whole group if it can."""
    start = 0
    while len(shown.rows) - start > _ROWS_A_PAGE:
        limit = start + _ROWS_A_PAGE
        stop = max((row for row in shown.breaks if start < row <= limit), default=limit)
        yield range(start, stop)
        start = stop
    yield range(start, len(shown.rows))


def _tabular(shown: Cells, rows: range) -> Iterator[str]:
    alignments = "".join("r" if numeric else "l" for numeric in shown.numeric)
    yield r"\begin{tabular}{" + alignments + "}"
    yield r"\toprule"
    yield " & ".join(map(text.latex, shown.headers)) + r" \\"
    yield r"\midrule"
    for row in rows:
        if row in shown.breaks and row != rows.start:
            yield r"\addlinespace"
        entries = [
            rf"{{\boldmath{entry}}}" if (row, column) in shown.winners else entry
            for column, entry in enumerate(map(_latex_cell, shown.rows[row], shown.numeric))
        ]
        yield " & ".join(entries) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}%"


def _latex_cell(cell: str, numeric: bool) -> str:
    if not numeric or cell == MISSING:
        return text.latex(cell)
    cell = re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", cell)  # e-05 as a power of ten
    for plain, command in ("±", r"\pm"), ("inf", r"\infty"), ("%", r"\%"), (",", "{,}"):
        cell = cell.replace(plain, command)
    return f"${cell}$"


def to_csv(frame: pd.DataFrame) -> str:
    """Return numbers in full precision, and text that a spreadsheet will not evaluate."""
    safe = frame.copy()
    for name in frame:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            safe[name] = frame[name].astype(object).map(text.spreadsheet)
    return safe.rename(columns=text.spreadsheet).to_csv(index=False, lineterminator="\n")
