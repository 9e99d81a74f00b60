"""Weka's ARFF: a list of attributes, then rows that are rewritten as CSV.

SciPy's reader is not used, since it refuses string attributes, sparse rows and all but ASCII.
"""

import re
from functools import partial
from typing import NamedTuple

from gaugebench.datasets.files.delimited import read_body
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.datasets.files.text import Text

_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_VALUE = rf"{_QUOTED}|[^\s,{{}}]+"
_ATTRIBUTE = re.compile(rf"\s*@attribute\s+({_VALUE})\s*(?:{{\s*({_VALUE}))?", re.IGNORECASE)
_QUOTED_OR_COMMENT = re.compile(rf"(?<![^\s,])(?:{_QUOTED})|%.*")
_SPARSE_ROW = re.compile(r"^[ \t]*{(.*)}[ \t]*$", re.MULTILINE)


class _Attribute(NamedTuple):
    name: str
    default: str  # the value that a sparse row leaves out: zero, or the first of the levels


def looks_like_arff(head: str) -> bool:
    """Whether the first line that is no comment declares a relation."""
    lines = (line.strip().lower() for line in head.split("\n"))
    return next((line for line in lines if line and line[0] != "%"), "").startswith("@relation")


def read_arff(text: Text) -> TableSheet:
    """Read the table. Its cells are treated as any other table's, whatever types it declares."""
    attributes, data_line = _read_header(text)
    rewrite = partial(_as_csv, defaults=[attribute.default for attribute in attributes])
    with text.open(rewrite) as stream:
        first_row = next((line for line in stream if line.strip()), "")
    delimiter = "," if "," in re.sub('"[^"]*"', "", first_row) else " "
    names = [attribute.name for attribute in attributes]
    sheet = read_body(text, rewrite, delimiter, data_line + 1, names, ".")
    if sheet.columns and sheet.columns[-1] >= len(names):
        raise ValueError(f"it declares {len(names)} attributes, but its rows have more cells")
    sheet.target_is_last = True
    return sheet


def _read_header(text: Text) -> tuple[list[_Attribute], int]:
    """Return the attributes, and the number of the line that says @data."""
    attributes = []
    with text.open() as stream:
        for number, line in enumerate(stream, 1):
            if declared := _ATTRIBUTE.match(line):
                attributes.append(_Attribute(_unquote(declared[1]), declared[2] or "0"))
            elif line.strip().lower().startswith("@data"):
                return attributes, number
    raise ValueError("it has no line @data, which ARFF puts above the rows")


def _as_csv(lines: str, defaults: list[str]) -> str:
    """Blank the header and the comments, fill in sparse rows, and quote as CSV does."""
    if "@" in lines:
        lines = re.sub(r"(?m)^[ \t]*@.*", "", lines)
    if "{" in lines:
        lines = _SPARSE_ROW.sub(partial(_dense_row, defaults=defaults), lines)
    if any(sign in lines for sign in "'\"%"):
        lines = _QUOTED_OR_COMMENT.sub(_csv_cell, lines)
    return lines.replace("\t", " ")


def _dense_row(row: re.Match[str], defaults: list[str]) -> str:
    cells = list(defaults)
    for index, value in re.findall(rf"([^\s,]+)\s*({_VALUE})?", row[1]):
        if not (value and index.isdecimal() and int(index) < len(cells)):
            raise ValueError(f"the sparse row {row[0][:40]!r} has no sound entry at {index[:20]!r}")
        cells[int(index)] = value
    return ",".join(cells)


def _csv_cell(match: re.Match[str]) -> str:
    return "" if match[0][0] == "%" else '"{}"'.format(_unquote(match[0]).replace('"', '""'))


def _unquote(value: str) -> str:
    return re.sub(r"\\(.)", r"\1", value[1:-1]) if value[0] in "'\"" else value
