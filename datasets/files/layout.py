"""Where the table is in a text or a worksheet: its delimiter, its header and its rows."""

import csv
import re
from collections.abc import Iterable
from itertools import chain, pairwise
from statistics import mode
from typing import NamedTuple

from gaugebench.datasets.files.numerals import is_missing, is_number
from gaugebench.datasets.files.text import name_key, note

_DOUBLE_COLON = "::"  # MovieLens's
_DELIMITERS = "\t", ";", "|", ",", " ", _DOUBLE_COLON  # a tie goes to the earlier
NO_DELIMITER = "\0"
_SAMPLE = 50  # rows that decide the layout; the last are taken, as titles stand at the top


class Row(NamedTuple):
    """The trimmed cells up to the last that is filled, and the row's number in a spreadsheet."""

    line: int
    cells: list[str]
    width: int  # counts the empty cells at the end too


def find_delimiter(text: str, decimal: str | None) -> str:
    """Return the delimiter that a ``sep=`` line declares, or that puts most digits in numbers."""
    declared = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    if declared:
        return declared[1]
    tail = text.rstrip().rsplit("\n", _SAMPLE)[-_SAMPLE:]
    lines = [line[:2000] for line in tail if re.search(r"\d", line) and not line.startswith("# ")]
    scores = {}
    for delimiter in _DELIMITERS:
        if decimal == delimiter and not any('"' in line for line in lines):
            continue  # a comma can be both only where the numbers are quoted
        rows = [_split_line(line, delimiter) for line in lines]
        numeric = [row for row in rows if any(is_number(cell.strip()) for cell in row)]
        n_split = sum(len(row) > 1 for row in numeric)
        if n_split > len(numeric) / 2:
            numbers = [cell for row in numeric for cell in row if is_number(cell.strip())]
            scores[delimiter] = sum(map(str.isdigit, "".join(numbers)))
    return max(scores, key=scores.__getitem__) if scores else _delimiter_of_words(tail)


def is_comma_column(text: str) -> bool:
    """Whether one name stands above numbers with decimal commas, which look like two columns."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    numeric = [bool(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line)) for line in lines]
    first = numeric.index(True) if True in numeric else 0
    headed = first > 0 and not re.search("[,\t]", lines[first - 1])
    body = lines[first:]
    return headed and sum(numeric) > len(body) / 2 and "," in "".join(body)


def single_character(delimiter: str) -> str:
    """Return the delimiter of a text that has been through `normalise`."""
    return "\t" if delimiter == _DOUBLE_COLON else delimiter


def normalise(text: str, delimiter: str) -> str:
    """Rewrite some lines so that a CSV parser can split them."""
    if delimiter == NO_DELIMITER and '""' in text:  # an empty cell that is alone in its row
        return re.sub(r'(?m)^""$', "NaN", text)
    if delimiter in (" ", _DOUBLE_COLON):
        text = text.replace("\t", " ")
    return text.replace(delimiter, "\t") if delimiter == _DOUBLE_COLON else text


def split_rows(
    text: str, delimiter: str, rest: Iterable[str] = (), line: int = 0
) -> tuple[list[Row], int]:
    """Return the rows that are not blank, numbered on from ``line``, and the last number.

    A quoted cell that is open at the end of the text goes on in the lines of ``rest``.
    """
    lines = [f"{part}\n" for part in text.split("\n")[:-1]]
    reader = csv.reader(chain(lines, rest), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        while reader.line_num < len(lines):
            raw = next(reader)
            line += 1
            cells = trim(list(map(str.strip, raw)))
            if cells and not cells[0].startswith("```"):  # Markdown's fence around a pasted table
                rows.append(Row(line, cells, len(cells if delimiter == " " else raw)))
    except csv.Error as error:
        raise ValueError(
            f"row {line + 1} cannot be read; is a quote left open? ({error})"
        ) from None
    return rows, line


def trim(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(cells: list[str]) -> bool:
    """Whether a row begins with a comment sign that stands alone."""
    return cells[0] == "#" or cells[0].startswith("# ")


def split_header(
    rows: list[Row], target: str | None, header: bool | None
) -> tuple[list[str], list[Row]]:
    """Return the header's names, if there is one, and the rows of data.

    Titles above the table are passed over. A faulty row is not: it stays, to be reported.
    """
    if rows and re.fullmatch(r"sep=.?", rows[0].cells[0], re.IGNORECASE):
        rows = rows[1:]
    if not rows:
        raise ValueError("it holds no rows")
    sample = [row.cells for row in rows[-_SAMPLE:] if any(map(is_number, row.cells))]
    if not sample:
        return _split_words(rows, target, header)
    width = mode(len(cells) for cells in reversed(sample))
    numeric = [j for j in range(width) if _is_mostly_numbers(sample, j)]
    first_data = next((i for i, row in enumerate(rows) if _is_data(row.cells, numeric)), len(rows))
    above = rows[:first_data]

    # The table's top row is a header of names, or else the first row that is no title.
    top = None if header is False else _header_among(above, width, target)
    if top is not None:
        header = True
    else:
        top = next(
            (i for i, row in enumerate(above) if not _is_title(row.cells, width)), first_data
        )
        if top == len(rows):
            header = False
        elif header is None:
            header = _has_numbered_header(rows[top:])
    if top > 0:
        note("passed over the text above row %d", rows[min(top, len(rows) - 1)].line)

    start = top + 1 if header else top
    body = [row for row in rows[start:] if not is_comment(row.cells)]
    names = _names(rows[top], body, width) if header else []
    return names, body


def _names(top: Row, body: list[Row], width: int) -> list[str]:
    """Line the header up with the columns. R writes no cell above the row labels."""
    names = top.cells[1:] if top.cells[0] == "#" and len(top.cells) > width else top.cells
    names = [name.removeprefix("# ") for name in names]
    if top.width >= width or not body:
        return names
    if is_comment(top.cells):
        return []
    labels = {row.cells[0] for row in body}
    could_be_labels = all(label.isdecimal() or not is_number(label) for label in labels)
    if top.width == width - 1 and len(labels) == len(body) and could_be_labels:
        return ["", *names]
    raise ValueError(
        f"the header in row {top.line} has {top.width} cells, but the rows have {width}: "
        f"name each column, or pass --no-header if it is a title"
    )


def _split_words(
    rows: list[Row], target: str | None, header: bool | None
) -> tuple[list[str], list[Row]]:
    """Split a table without numbers. A header's names do not come again in their columns."""
    width = mode(len(row.cells) for row in reversed(rows[-_SAMPLE:]))
    top = next(i for i, row in enumerate(rows) if row.width >= width)
    names, below = rows[top].cells, rows[top + 1 :]
    if header is None:
        recurs = any(a == b for row in below for a, b in zip(names, row.cells, strict=False))
        header = not recurs or (target is not None and name_key(target) in map(name_key, names))
    if top > 0:
        note("passed over the text above row %d", rows[top].line)
    return (names, below) if header else ([], rows[top:])


def _delimiter_of_words(lines: list[str]) -> str:
    """Return the delimiter that splits most lines, in a table without numbers."""
    if not any(is_number(line.strip(' "')) for line in lines):
        for delimiter in "\t;|,":
            if sum(len(_split_line(line[:2000], delimiter)) > 1 for line in lines) > len(lines) / 2:
                return delimiter
    return NO_DELIMITER


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == _DOUBLE_COLON:
        return line.split(delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])


def _is_mostly_numbers(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row)]
    return sum(is_number(cell) or is_missing(cell) for cell in cells) >= len(cells) / 2


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[j] for j in numeric if j < len(cells) and cells[j]]
    sound = all(is_number(cell) or is_missing(cell) for cell in filled)
    return sound and bool(filled) and not is_comment(cells)


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    begins_with_text = _is_name(filled[0]) and not is_missing(filled[0])
    return is_comment(cells) or (begins_with_text and len(filled) != width)


def _is_name(cell: str) -> bool:
    """Tell a word from a spoiled value such as (0.5), inf or #DIV/0!."""
    spoiled = re.fullmatch(r"#\w.*[!?]|[+-]?inf(inity)?|\W*\d[\W\d]*", cell, re.IGNORECASE)
    return cell not in ("", "#") and not spoiled and not is_number(cell)


def _header_among(rows: list[Row], width: int, target: str | None) -> int | None:
    """Return the last row that names the target, or else the fullest row of names."""
    misfits = {}  # for each row of names, how far their number is from the table's width
    fewest_names = 1 if width <= 2 else width // 2 + 1
    for i in reversed(range(len(rows))):
        names = list(filter(_is_name, rows[i].cells))
        if target is not None and name_key(target) in map(name_key, names):
            return i
        if len(names) >= fewest_names and not any(map(is_number, rows[i].cells)):
            misfits[i] = abs(len(names) - width)
    if not misfits:
        return None
    best = min(misfits, key=misfits.__getitem__)
    # A row of text right below a row of names is faulty data, unless the upper reads as a title:
    # it has half as many words again, or a blank row follows it.
    while misfits.get(best - 1) == misfits[best]:
        upper, lower = rows[best - 1], rows[best]
        if _n_words(upper) >= 1.5 * _n_words(lower) or lower.line > upper.line + 1:
            break
        best -= 1
    return best


def _n_words(row: Row) -> int:
    return len(" ".join(row.cells).split())


def _has_numbered_header(rows: list[Row]) -> bool:
    """Recognise pandas's 0, 1, 2 above unnamed columns. Other headers of numbers are doubtful."""
    top = rows[0].cells
    below = [row.cells for row in rows[1 : _SAMPLE + 1]]
    blank_corner = not top[0]
    names = top[1:] if blank_corner else top
    if not below or not all(name.isdecimal() for name in names):
        return False
    first_column = [cells[0] for cells in below]
    counts_up = _counts_from_zero(names)
    several = len(names) > 2
    if counts_up and blank_corner and (several or _counts_from_zero(first_column)):
        return True

    # The integers may be a header if they rise, and the rows are numbered or hold no integers.
    rises = several and all(int(a) < int(b) for a, b in pairwise(names))
    rows_numbered = blank_corner and all(label.isdecimal() for label in first_column)
    first_value = 1 if blank_corner and all(first_column) else 0
    values = [cell for cells in below for cell in cells[first_value:] if is_number(cell)]
    no_integers = len(below) > 2 and not any(cell.lstrip("-").isdecimal() for cell in values)
    if (counts_up and several) or ((counts_up or rises) and (no_integers or rows_numbered)):
        more = ", ..." if len(names) > 3 else ""
        raise ValueError(
            f"row {rows[0].line} ({', '.join(names[:3])}{more}) "
            f"could be a header or data: pass --header or --no-header"
        )
    return False


def _counts_from_zero(cells: list[str]) -> bool:
    return cells == [str(j) for j in range(len(cells))]
