"""From a file's bytes to its text, whatever program saved it."""

import bz2
import codecs
import gzip
import logging
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gaugebench.datasets.files.limits import MAX_TEXT_BYTES

COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")

note = logging.getLogger("gaugebench").warning
"""Tell the user, on standard error, how something in a file was understood."""


def read_text(path: Path, encoding: str | None = None, expected: str | None = None) -> str:
    """Return a file's text with plain line ends.

    Numbers read alike in every code page, so only names depend on it: without an ``encoding``,
    the first page is taken in which the name ``expected`` occurs.
    """
    content = _read_bytes(path)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    try:
        text = content.decode(marked or encoding or _guess_unicode(content))
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise ValueError(f"it is not {error.encoding} text at byte {error.start}") from None
        text = _from_code_page(content, expected)
    if "\0" in text:
        raise ValueError("it is not a text file; save it as CSV, .npy, .npz, .mat or .mtx")
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def name_key(name: str) -> str:
    """Reduce a name to what is left without letter case, spaces and a comment sign."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("#")


def _read_bytes(path: Path) -> bytes:
    opener = COMPRESSIONS.get(path.suffix.lower(), open)
    with opener(path, "rb") as file:
        try:
            too_large = path.stat().st_size > MAX_TEXT_BYTES
            content = b"" if too_large else file.read(MAX_TEXT_BYTES + 1)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"it is damaged: {error}") from None
    if too_large or len(content) > MAX_TEXT_BYTES:
        raise ValueError(
            f"it is too large: the limit for text is {MAX_TEXT_BYTES >> 20} MiB; save it as .npz"
        )
    return content


def _guess_unicode(content: bytes) -> str:
    """Tell UTF-8 from UTF-16, in which every other byte of a digit is zero."""
    head = content[:4096]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _from_code_page(content: bytes, expected: str | None) -> str:
    if expected and not expected.isascii():
        for page in *_CODE_PAGES, "cp850", "mac-roman":
            if name_key(expected) in name_key(content[: 2**20].decode(page, "replace")):
                with suppress(UnicodeDecodeError):
                    return content.decode(page)
    note("the file is not UTF-8, so its names are read as Windows-1252; --encoding changes that")
    return content.decode("cp1252", "backslashreplace")
