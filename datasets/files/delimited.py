"""Tables in text files. The head shows the layout, and pandas's compiled parser reads the rest."""

import io
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial

import pandas as pd

from gaugebench.datasets.files import layout, numerals
from gaugebench.datasets.files.cells import Cells
from gaugebench.datasets.files.limits import check_size
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.datasets.files.text import Stream, Text

BLOCK_SIZE = 2**23  # characters parsed at once
FEWEST_ROWS = 100  # pandas pays for each column, which fewer rows than this do not repay

_MISSING = sorted(
    {spell(word) for word in numerals.MISSING for spell in (str.lower, str.upper)} | {"NaN"}
)
# Before pandas 3.1, the default could miss the nearest double.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _IS_EXACT else {"float_precision": "round_trip"}


def read_delimited(
    text: Text, delimiter: str, target: str | None, decimal: str | None, header: bool | None
) -> TableSheet:
    """Find the header and the table in a CSV file or its like."""
    rewrite = partial(layout.normalise, delimiter=delimiter)
    delimiter = layout.single_character(delimiter)
    with text.open(rewrite) as stream:
        head = stream.head()
        check_size("the table", (head.count(delimiter) // max(head.count("\n"), 1),))
        rows, _ = layout.split_rows(head, delimiter, stream)
    names, body = layout.split_header(rows, target, header)
    mark = decimal or numerals.find_decimal_mark(cell for row in body for cell in row.cells)
    first_line = body[0].line if body else rows[-1].line + 1
    return read_body(text, rewrite, delimiter, first_line, names, mark)


def read_body(
    text: Text,
    rewrite: Callable[[str], str],
    delimiter: str,
    first_line: int,
    names: Sequence[str],
    mark: str | None,
) -> TableSheet:
    """Read the rows from ``first_line`` on."""

    def load(mark: str, verbatim: Collection[int]) -> Cells:
        cells = Cells(max(text.n_lines - first_line + 1, 0), mark, verbatim)
        with text.open(rewrite) as stream:
            line = _add_split(cells, stream.head(), stream, delimiter, 0, first_line)
            while block := stream.block(BLOCK_SIZE):
                frame = _parse(block, delimiter, mark, verbatim)
                if frame is None:
                    line = _add_split(cells, block, stream, delimiter, line, first_line)
                else:
                    cells.add_frame(range(line + 1, line + 1 + len(frame)), frame)
                    line += len(frame)
        return cells.finish()

    return TableSheet(names, load, mark, usual_mark="," if delimiter == ";" else ".")


def _add_split(
    cells: Cells, block: str, rest: Stream, delimiter: str, line: int, first_line: int
) -> int:
    """Add the rows of a block that follows ``line``, cell by cell, and return its last line."""
    rows, last_line = layout.split_rows(block, delimiter, rest, line)
    rows = [row for row in rows if row.line >= first_line and not layout.is_comment(row.cells)]
    cells.add_rows([row.line for row in rows], [row.cells for row in rows])
    return last_line


def _parse(block: str, delimiter: str, mark: str, verbatim: Collection[int]) -> pd.DataFrame | None:
    """Parse a block in which each line is a row of data. Return None for any other."""
    has_remarks = ("#" in block or "`" in block) and re.search(r'(?m)^[ \t"]*(#|```)', block)
    if has_remarks or not re.match(rf"(?:.*\n){{{FEWEST_ROWS}}}", block):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(block.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=dict.fromkeys(verbatim, str) or None,
            decimal=mark,
            na_values=[""] if verbatim else _MISSING,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
            **_EXACT,
        )
    except (ValueError, OverflowError):  # a row is longer than the first, or a quote is still open
        return None
    return None if _has_blank_row(frame) else frame


def _has_blank_row(frame: pd.DataFrame) -> bool:
    """Whether a row may be blank; pandas shows it as it does a row of missing values."""
    for j in frame.columns:
        column = frame[j]
        is_blank = column.isna()
        if column.dtype.kind == "O":
            is_blank |= column.astype(str).str.isspace()
        if not is_blank.any():
            return False
        frame = frame[is_blank]
    return True
