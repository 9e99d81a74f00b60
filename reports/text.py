"""Users' text, made safe for each place where it is written."""

import re
import unicodedata
from typing import Any
from zlib import crc32

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ they would be arguments
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "√": r"$\surd$",
    "‖": r"$\|$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "→": r"$\to$",
    "·": r"$\cdot$",
    "∇": r"$\nabla$",
    "∈": r"$\in$",
    "∑": r"$\sum$",
    "⟨": r"$\langle$",
    "⟩": r"$\rangle$",
}
_LATEX_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_LATEX_AS_IT_IS = re.compile(  # what pdflatex sets without any package
    "[ -~ßæÆøØœŒłŁ°§…\u2018\u2019“”]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]"
)
# The store's own folder, and the names that Windows keeps for devices.
_RESERVED_FILES = re.compile(r"store|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def printable(text: str) -> str:
    """Put text on one line, and spell out control characters so that none reaches a terminal."""
    line = re.sub(r"\s+", " ", text)
    if line.isprintable():
        return line
    return "".join(char if char.isprintable() else ascii(char).strip("'") for char in line)


def markdown(text: str) -> str:
    """Escape text for a paragraph or a table cell."""
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", printable(text))


def latex(text: str) -> str:
    """Escape text for pdflatex. A character that it cannot set appears as its code point."""
    line = unicodedata.normalize("NFC", printable(text))
    return "".join(  # TeX would join two hyphens into a dash
        "-{}" if line.startswith("--", position) else _latex_character(character)
        for position, character in enumerate(line)
    )


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character in _LATEX_GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if character.isupper() else name}$"
    letter = unicodedata.normalize("NFD", character)  # é as e and its accent
    if _LATEX_AS_IT_IS.fullmatch(letter):
        return letter if len(letter) == 1 else _latex_accent(*letter)
    simpler = unicodedata.normalize("NFKC", character)  # ² as 2
    if simpler == character:
        return f"U+{ord(character):04X}"
    kind = unicodedata.decomposition(character).partition(" ")[0]
    shift = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
    return f"{shift}{{{latex(simpler)}}}"


def _latex_accent(letter: str, accent: str) -> str:
    """Set an accented letter; Unicode's combining accents are listed in the order of TeX's."""
    accents = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
    command = "`'^~=u.\"rHvc"[accents.index(accent)]
    return f"\\{command}{{{letter}}}"


def spreadsheet(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def file_name(name: str) -> str:
    """Return a name that any file system takes. One that had to change ends in a checksum."""
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", name)[:80].strip("-")
    if safe and safe == name and not _RESERVED_FILES.fullmatch(name):
        return name
    return f"{safe}-{crc32(name.encode(errors='replace')):08x}".lstrip("-")


def counted(number: int, noun: str) -> str:
    """Return "1 run" or "2,000 runs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def summary(kind: type) -> str:
    """Return the first line of a class's own docstring, without its full stop."""
    return (kind.__doc__ or "").strip().partition("\n")[0].rstrip(".")
