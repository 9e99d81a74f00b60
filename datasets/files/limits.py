"""The sizes past which a file is refused, before any memory is taken for it."""

from collections.abc import Sequence
from math import prod

MAX_TEXT_BYTES = 256 * 2**20  # after decompression
MAX_WORKBOOK_BYTES = 2**30  # of XML, which takes about 40 bytes for a cell
MAX_SIDE = 10**7  # rows or columns
MAX_ENTRIES = 25 * 10**7  # stored numbers


def check_size(what: str, shape: Sequence[int], stored: int | None = None) -> None:
    """Refuse an array that is too large; ``stored`` counts the entries of a sparse one."""
    entries = prod(shape) if stored is None else stored
    if max(shape, default=0) > MAX_SIDE or entries > MAX_ENTRIES:
        size = " x ".join(f"{n:,}" for n in shape)
        size += " long" if len(shape) == 1 else f" with {entries:,} entries"
        raise ValueError(
            f"{what} is too large: it is {size}, "
            f"and the limit is {MAX_SIDE:,} rows or columns and {MAX_ENTRIES:,} entries"
        )
