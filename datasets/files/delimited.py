"""Tables in text files. The head shows the layout, and pandas's compiled parser reads the rest."""

import io
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from gaugebench.datasets.files import layout, numerals
from gaugebench.datasets.files.cells import Cells
from gaugebench.datasets.files.limits import check_size
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.datasets.files.text import Stream, Text

# pandas pays as much for a column as for some hundreds of cells, so a block needs many rows. Yet
# a small block stays in the processor's cache, and a large one takes ten times its size in memory.
BLOCK_ROWS = 4000
BLOCK_SIZES = 2**21, 2**24  # the fewest and the most characters parsed at once
FEWEST_ROWS = 100  # with fewer, reading cell by cell is quicker

_MISSING = sorted(
    {spell(word) for word in numerals.MISSING for spell in (str.lower, str.upper)} | {"NaN"}
)
# Before pandas 3.1, the default could miss the nearest double.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _IS_EXACT else {"float_precision": "round_trip"}
_REMARK = re.compile(r'\n[ \t"]*(#(?!\w)|```)')  # a line that may be a comment or Markdown's fence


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
    head_lines = text.head.count("\n")
    size = int(np.clip(BLOCK_ROWS * len(text.head) / head_lines, *BLOCK_SIZES))
    # What is read cell by cell: a short file, and else the lines down to the first row of data.
    top_lines = text.n_lines if text.n_lines <= head_lines else first_line

    def load(mark: str, verbatim: Collection[int]) -> Cells:
        cells = Cells(max(text.n_lines - first_line + 1, 0), mark, verbatim)
        if top_lines < text.n_lines:
            _keep_freed_memory()
        line = 0
        with text.open(rewrite) as stream:
            while top := "".join(islice(stream, max(top_lines - line, 0))):
                line = _add_split(cells, top, stream, delimiter, line, first_line)
            while block := stream.block(size):
                frame = _parse(block, delimiter, mark, verbatim)
                if frame is None:
                    line = _add_split(cells, block, stream, delimiter, line, first_line)
                else:
                    cells.add_frame(range(line + 1, line + 1 + len(frame)), frame)
                    line += len(frame)
        return cells.finish()

    return TableSheet(names, load, mark, usual_mark="," if delimiter == ";" else ".")


def _keep_freed_memory() -> None:
    """Let each block reuse the memory of the last, which saves a third of the parser's time.

    glibc hands freed memory back to the system beyond twice the largest piece that it has seen
    freed, if that is under 32 MiB (see M_MMAP_THRESHOLD in mallopt(3)). So free such a piece.
    """
    np.empty(31 * 2**20, np.uint8)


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
    has_remarks = ("#" in block or "`" in block) and _REMARK.search(f"\n{block}")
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
            skipinitialspace=_is_padded(block, delimiter),
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
            **_EXACT,
        )
    except (ValueError, OverflowError):  # a row is longer than the first, or a quote is still open
        return None
    return None if _has_blank_row(frame) else frame


def _is_padded(block: str, delimiter: str) -> bool:
    """Whether spaces may stand before a cell. Looking out for them slows pandas by half."""
    return " " in block and delimiter != " " and (f"{delimiter} " in block or ' "' in block)


def _has_blank_row(frame: pd.DataFrame) -> bool:
    """Whether a row may be blank; pandas shows it as it does a row of missing values."""
    candidates = np.arange(len(frame))
    for j in reversed(frame.columns):  # names are slow to test, and they mostly come first
        cells = frame[j].iloc[candidates]
        is_blank = cells.isna()
        if cells.dtype.kind == "O":
            is_blank |= cells.astype(str).str.isspace()
        candidates = candidates[is_blank]
        if not candidates.size:
            return False
    return True
