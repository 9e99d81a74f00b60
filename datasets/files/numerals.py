"""Numbers as people write them: either decimal mark, grouped thousands, a typographic minus."""

import re
from collections.abc import Iterable
from math import isfinite, nan

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "?", "n.a.", "#na", "\\n"})
# Signs that stand for a missing number, but that may be a class or a level among words.
_MISSING_NUMBER = frozenset({".", "..", "...", "-", "--", "\u2013", "\u2014", "missing"})

_DECISIVE_VOTES = 25  # for a decimal mark, after which the other cells are not consulted
_TRUTHS = {"true": 1.0, "false": 0.0}
# Typographic minus signs, a point, spaces and an apostrophe; and Fortran's exponent, as in 1D-3.
_PLAIN = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009\u2019Dd", "---.   'ee")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    """Match a number with this decimal mark; the other, a space or ' may group its thousands."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_EITHER = re.compile("|".join([*(grammar.pattern for grammar in _GRAMMARS.values()), *_TRUTHS]))
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse(cell: str, mark: str = ".") -> float:
    """Return the number in a cell whose decimal mark is ``mark``, or NaN if it holds none."""
    if isfinite(value := parse_plain(cell, mark)):
        return value
    text = cell.translate(_PLAIN)
    if _GRAMMARS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return _TRUTHS.get(cell.lower(), nan)


def parse_plain(cell: str, mark: str) -> float:
    """Return a finite number that is written as programs write it, or else NaN. This is quick."""
    if not cell or cell[0].isalpha() or "_" in cell:
        return nan
    if mark == ",":
        cell = cell.replace(".", "?").replace(",", ".")  # a point would group the thousands
    try:
        value = float(cell)
    except ValueError:
        return nan
    return value if isfinite(value) else nan


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return bool(_EITHER.fullmatch(cell) or _EITHER.fullmatch(cell.translate(_PLAIN).lower()))


def is_missing(cell: str, among_numbers: bool = False) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return cell.lower() in MISSING or (among_numbers and cell.lower() in _MISSING_NUMBER)


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells require; None if all could have either."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in votes if _GRAMMARS[mark].fullmatch(cell.translate(_PLAIN))]
            if len(possible) == 1:
                votes[possible[0]] += 1
            if _DECISIVE_VOTES in votes.values():
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
