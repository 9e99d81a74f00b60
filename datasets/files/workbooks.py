"""Workbooks of Excel and LibreOffice. The table in a sheet is found as it is in a text."""

from codecs import BOM_UTF8
from collections.abc import Collection
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from gaugebench.datasets.files import layout
from gaugebench.datasets.files.cells import Cells, as_text
from gaugebench.datasets.files.libraries import damage, require
from gaugebench.datasets.files.limits import MAX_WORKBOOK_BYTES, check_size
from gaugebench.datasets.files.tables import TableSheet
from gaugebench.datasets.files.text import name_key, note

WORKBOOKS = ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"

_HEAD_ROWS = 200  # that are not blank, from which the layout is told
_SNIFFED_BYTES = 4096
_SIGNATURES = b"\xd0\xcf\x11\xe0", b"PK\3\4", b"<"  # of Excel 97, of a zip archive and of markup


def is_misnamed_text(path: Path) -> bool:
    """Instruments and web sites call a table with tabs .xls, so that Excel will open it."""
    if path.suffix.lower() != ".xls":
        return False
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    return b"\t" in start and not start.lstrip(BOM_UTF8 + b" \t\r\n").startswith(_SIGNATURES)


def read_workbook(
    path: Path, sheet: str | None, target: str | None, decimal: str | None, header: bool | None
) -> TableSheet:
    """Read the sheet of that name or number, or else the first that holds a table."""
    values = dict(enumerate(_read_values(path, sheet), 1))
    filled = [line for line, row in values.items() if any(map(as_text, row))]
    head = [_as_row(line, values[line]) for line in filled[:_HEAD_ROWS]]
    names, body = layout.split_header(head, target, header)
    lines = [row.line for row in body]
    lines += [n for n in filled[_HEAD_ROWS:] if not layout.is_comment([as_text(values[n][0])])]

    def load(mark: str, verbatim: Collection[int]) -> Cells:
        cells = Cells(len(lines), None, verbatim)
        cells.add_rows(lines, [values[line] for line in lines])
        return cells.finish()

    return TableSheet(names, load, decimal)


def _as_row(line: int, values: list[Any]) -> layout.Row:
    return layout.Row(line, layout.trim(list(map(as_text, values))), len(values))


def _read_values(path: Path, wanted: str | None) -> list[list[Any]]:
    """Return a sheet's rows from its cell A1 on. A formula gives the value saved with it."""
    calamine = require("python_calamine", "Excel")
    with path.open("rb") as file:
        if is_zipfile(file):
            with damage("Excel"):
                unpacked = sum(member.file_size for member in ZipFile(file).infolist())
            if unpacked > MAX_WORKBOOK_BYTES:
                limit = MAX_WORKBOOK_BYTES >> 20
                raise ValueError(f"it is too large: the limit is {limit:,} MiB unpacked")
        file.seek(0)
        with damage("Excel"):
            workbook = calamine.CalamineWorkbook.from_filelike(file)
    if wanted is None:
        visible, worksheet = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        described = workbook.sheets_metadata
        names = [s.name for s in described if s.visible == visible and s.typ == worksheet]
        with damage("Excel"):
            sheet = _first_table(workbook, names)
        if sheet is None:
            raise ValueError("it has no sheet with anything in it")
        if len(names) > 1:
            note("read the sheet %r of %s; --sheet chooses another", sheet.name, _listed(names))
    else:
        name = _find_sheet(workbook.sheet_names, wanted)
        with damage("Excel"):
            sheet = workbook.get_sheet_by_name(name)
    check_size(f"the sheet {sheet.name!r}", [last + 1 for last in sheet.end or ()])
    with damage("Excel"):
        return sheet.to_python(skip_empty_area=False)


def _first_table(workbook: Any, names: list[str]) -> Any:
    """Pass over empty sheets, and over a cover that holds no number if a later sheet does."""
    first_filled = None
    for sheet in map(workbook.get_sheet_by_name, names):
        if sheet.height:
            if any(type(cell) in (int, float) for row in sheet.iter_rows() for cell in row):
                return sheet
            first_filled = first_filled or sheet
    return first_filled


def _find_sheet(names: list[str], wanted: str) -> str:
    for key in str, name_key:  # an exact match comes first
        for name in names:
            if key(name) == key(wanted):
                return name
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(f"there is no sheet {wanted!r}. The sheets are: {_listed(names)}")


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
