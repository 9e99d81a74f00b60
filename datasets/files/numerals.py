"""Numbers as people write them: either decimal mark, grouped thousands, a typographic minus."""

import re
from collections.abc import Iterable
from math import nan

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "?"})

_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = str.maketrans("\u2212\u2013\uff0d\uff0e\u00a0\u202f\u2009\u2019Dd", "---.   'ee")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_EITHER = re.compile("|".join([*(grammar.pattern for grammar in _GRAMMARS.values()), *_TRUTHS]))
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse(cell: str, mark: str = ".") -> float:
    """Return the number in a cell whose decimal mark is ``mark``, or NaN if it holds none."""
    text = cell.translate(_PLAIN)
    if _GRAMMARS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return _TRUTHS.get(cell.lower(), nan)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return bool(_EITHER.fullmatch(cell) or _EITHER.fullmatch(cell.translate(_PLAIN).lower()))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return cell.lower() in MISSING


def proved_mark(cells: Iterable[str], enough: int = 25) -> str | None:
    """Return the decimal mark that most cells require; None if all could have either."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [m for m in votes if _GRAMMARS[m].fullmatch(cell.translate(_PLAIN))]
            if len(possible) == 1:
                votes[possible[0]] += 1
                if votes[possible[0]] == enough:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
