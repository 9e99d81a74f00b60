"""Files that are longer than their head, and so are read in blocks."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gaugebench.datasets.files import delimited, limits, text
from gaugebench.datasets.files.read import read_entries, read_samples

rng = np.random.default_rng(0)
TABLE = rng.standard_normal((60, 3)) * 10.0 ** rng.integers(-200, 200, (60, 3))
ROWS = [",".join(map(repr, row)) for row in TABLE.tolist()]


@pytest.fixture(autouse=True)
def compiled_blocks(monkeypatch):
    """Make the blocks tiny, and list those that the compiled parser has read."""
    monkeypatch.setattr(text, "HEAD_SIZE", 100)
    monkeypatch.setattr(delimited, "BLOCK_SIZE", 500)
    monkeypatch.setattr(delimited, "FEWEST_ROWS", 2)
    frames, parse = [], delimited._parse

    def spy(*arguments):
        frame = parse(*arguments)
        frames.extend([] if frame is None else [frame])
        return frame

    monkeypatch.setattr(delimited, "_parse", spy)
    return frames


def table(rows):
    return "\n".join(["a,b,y", *rows])


@pytest.mark.parametrize(
    "content",
    [
        table(ROWS),
        table(ROWS).replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        table(ROWS).replace(",", " \t ").replace("\n", " \n "),
        table(ROWS).replace(",", "::"),
        table(ROWS).replace("-", "\u2212"),
        table(f'"{row}",'.replace(",", '","', 2) for row in ROWS),
        *(table([*ROWS[:40], odd, *ROWS[40:]]) for odd in ("", ",,", "\t", "# 1,2,3", "```")),
    ],
    ids=range(11),
)
def test_every_digit_is_read(saved, compiled_blocks, content):
    matrix, targets, _ = read_samples(saved(content))
    assert_array_equal(np.c_[matrix, targets], TABLE)
    assert compiled_blocks


@pytest.mark.parametrize("remark", ['"two\nlines, 1,2,3\n"', '5" disk'])
def test_a_quote_may_cross_blocks(saved, remark):
    content = "a,b,y,remark\n" + "".join(f"{row},{remark}\n" for row in ROWS)
    assert_array_equal(read_samples(saved(content, ignore=["remark"])).matrix, TABLE[:, :2])


@pytest.mark.parametrize("row", range(38, 47))  # every place in a block
@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ("1,2,3,4", " has 4 cells"),
        ("1,2", ", column 3 .* is missing"),
        ("NA,NA,NA", ", column 3 .* is missing"),
        ("1,2x,3", ", column 2 .* holds '2x'"),
        ("inf,2,3", ", column 1 .* holds 'inf'"),
    ],
)
def test_a_late_fault_is_named(saved, row, cells, fault):
    with pytest.raises(ValueError, match=f"row {row + 2}{fault}"):
        read_samples(saved(table([*ROWS[:row], cells, *ROWS[row:]])))


def test_levels_and_gaps_are_found_in_every_block(saved, monkeypatch):
    monkeypatch.setattr(delimited, "FEWEST_ROWS", 8)
    levels = ["west"] * 300 + ["NA", " east ", "", "west", "east"] * 20
    content = "g,y\n" + "".join(f"{level},{k}\n" for k, level in enumerate(levels))
    matrix, targets, names = read_samples(saved(content, drop_incomplete=True))
    assert targets.tolist() == [k for k, level in enumerate(levels) if "st" in level]
    assert (names, matrix.ravel().tolist()) == (["g=west"], [1] * 300 + [0, 1, 0] * 20)


def test_a_late_decimal_mark_is_not_guessed(saved):
    whole = "a\ty\n" + "1\t2\n" * 200
    assert read_samples(saved(whole + "1,250\t0,5\n")).matrix[-1] == 1.25
    with pytest.raises(ValueError, match=r"row 202, column 1 .* decimals or thousands"):
        read_samples(saved(whole + "1,250\t5\n"))


def test_labels_keep_their_spelling(saved):
    users = ["x", *(f"{k:04}" for k in range(99)), *map(str, range(99))]
    entries = read_entries(saved("".join(f"{user},1,5\n" for user in users), target="3"))
    assert entries.labels[0] == sorted(users)


def test_too_many_rows_are_refused_before_they_take_memory(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 10**6)
    source = saved("a,y\n" + "1,2\n" * (10**6 + 1))
    tracemalloc.start()
    with pytest.raises(ValueError, match="too large: it is 1,000,001 long"):
        read_samples(source)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < source.path.stat().st_size
