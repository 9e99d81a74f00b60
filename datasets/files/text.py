"""From a file's bytes to its text, whatever program saved it."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from gaugebench.datasets.files.limits import MAX_TEXT_BYTES

COMPRESSIONS: dict[str, Callable[..., Any]] = {
    ".gz": gzip.open,
    ".gzip": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
HEAD_SIZE = 2**17  # characters at the top of a file, from which its format and layout are told

_HEAD_LINES = 5  # that follow those characters, so that the widest table shows a few rows
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"

note = logging.getLogger("gaugebench").warning
"""Tell the user, on standard error, how something in a file was understood."""


class Stream:
    """A text that is read from top to bottom in whole lines, which pass through ``rewrite``."""

    def __init__(self, file: IO[str], rewrite: Callable[[str], str]) -> None:
        self._file = file
        self._rewrite = rewrite

    def head(self) -> str:
        """Return the first lines."""
        return self.block(HEAD_SIZE, _HEAD_LINES)

    def block(self, size: int, more_lines: int = 1) -> str:
        """Return the next ``size`` characters and the rest of their line; nothing at the end."""
        parts = [self._file.read(size), *(self._file.readline() for _ in range(more_lines))]
        return self._clean("".join(parts))

    def __iter__(self) -> Iterator[str]:
        return map(self._clean, iter(self._file.readline, ""))

    def _clean(self, lines: str) -> str:
        if lines and not lines.endswith("\n"):
            lines += "\n"
        for character in _INVISIBLE:
            if character in lines:
                lines = lines.replace(character, "")
        return self._rewrite(lines)


class Text:
    """A text file whose encoding is known, and which can be read again and again.

    Numbers read alike in every code page, so only names depend on it: without an ``encoding``,
    the first page is taken in which the name ``expected`` occurs.
    """

    def __init__(self, path: Path, encoding: str | None = None, expected: str | None = None):
        self._path = path
        self._held = _hold(path)
        self._errors = "strict"
        with self._bytes() as file:
            start = file.read(2**20)
        marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
        try:
            self._encoding = marked or _with_byte_order(encoding or _guess_unicode(start))
            self.n_lines = self._count_lines()
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}") from None
        except UnicodeError:
            if marked or encoding:
                raise
            self.n_lines = self._count_lines_in_code_page(start, expected)
        with self.open() as stream:
            self.head = stream.head()

    @contextmanager
    def open(self, rewrite: Callable[[str], str] = str) -> Iterator[Stream]:
        """Start at the top. Line ends become plain, and invisible characters are dropped."""
        with self._bytes() as raw, self._decode(raw) as file:
            yield Stream(file, rewrite)

    def whole(self) -> str:
        """Return all the text."""
        with self.open() as stream:
            return stream.block(-1)

    def _bytes(self) -> IO[bytes]:
        return self._path.open("rb") if self._held is None else io.BytesIO(self._held)

    def _decode(self, raw: IO[bytes], newline: str | None = None) -> IO[str]:
        return io.TextIOWrapper(raw, self._encoding, self._errors, newline)

    def _count_lines(self) -> int:
        """Decode the whole file, which shows whether it is text in this encoding."""
        n_lines, last = 0, "\n"
        with self._bytes() as raw, self._decode(raw, newline="\n") as file:  # which translates none
            try:
                while part := file.read(2**16):
                    if "\0" in part:
                        raise ValueError("it is not a text file, nor named as another format")
                    n_lines += _count_line_ends(part) - (last + part[0] == "\r\n")
                    last = part[-1]
            except UnicodeDecodeError as error:
                byte = raw.tell() - len(error.object) + error.start
                raise UnicodeError(f"it is not {error.encoding} text at byte {byte}") from None
        return n_lines + (last not in "\r\n")

    def _count_lines_in_code_page(self, start: bytes, expected: str | None) -> int:
        if expected and not expected.isascii():
            for page in *_CODE_PAGES, "cp850", "mac-roman":
                if name_key(expected) in name_key(start.decode(page, "replace")):
                    self._encoding = page
                    with suppress(UnicodeError):
                        return self._count_lines()
        self._encoding, self._errors = "cp1252", "backslashreplace"
        n_lines = self._count_lines()
        note(
            "the file is not UTF-8, so its names are read as Windows-1252; --encoding changes that"
        )
        return n_lines


def name_key(name: str) -> str:
    """Reduce a name to what is left without letter case, spaces and a comment sign."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("#")


def _count_line_ends(text: str) -> int:
    """Count LF, CR and CR LF, several times faster than Python translates and counts them."""
    encoded = np.frombuffer(text.encode(), np.uint8)
    is_end = encoded == ord("\n")
    if "\r" in text:
        is_return = encoded == ord("\r")
        is_end[1:] &= ~is_return[:-1]
        is_end |= is_return
    return int(np.count_nonzero(is_end))


def _hold(path: Path) -> bytes | None:
    """Return the bytes of a pipe or a compressed file. Any other is cheap to read twice."""
    opener = COMPRESSIONS.get(path.suffix.lower(), open)
    content = None
    size = path.stat().st_size
    if size <= MAX_TEXT_BYTES and (opener is not open or not path.is_file()):
        with opener(path, "rb") as file:
            try:
                content = file.read(MAX_TEXT_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"it is damaged: {error}") from None
        size = len(content)
    if size > MAX_TEXT_BYTES:
        raise ValueError(
            f"it is too large: the limit for text is {MAX_TEXT_BYTES >> 20} MiB; "
            f"save it as Parquet or .npz"
        )
    return content


def _guess_unicode(content: bytes) -> str:
    """Tell UTF-8 from UTF-16, in which every other byte of a digit is zero."""
    head = content[:4096]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _with_byte_order(encoding: str) -> str:
    """A file without a mark has the byte order of Windows, unless the encoding names another."""
    name = codecs.lookup(encoding).name
    return f"{name}-le" if name in ("utf-16", "utf-32") else encoding
