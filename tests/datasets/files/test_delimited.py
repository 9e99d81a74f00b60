"""Files that are longer than their head, and so are read in blocks."""

import tracemalloc
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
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
    monkeypatch.setattr(delimited, "BLOCK_SIZES", (500, 500))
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
        table(ROWS).replace("\n", "\r"),
        table(f' "{row}"'.replace(",", '", "') for row in ROWS),
        'Title\n"a\n\n\n(cm)",b,y\n' + "\n".join(ROWS),
        table(ROWS).replace("-", "\u2212"),
        table(f'"{row}",'.replace(",", '","', 2) for row in ROWS),
        *(table([*ROWS[:40], odd, *ROWS[40:]]) for odd in ("", ",,", "\t", "# 1,2,3", "```")),
    ],
    ids=range(14),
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


def test_a_late_point_among_decimal_commas_groups_thousands(saved):
    rows = "1,5;2\n" * 200
    assert read_samples(saved(f"a;y\n{rows}1.250;7\n{rows}")).matrix[200] == 1250


def test_labels_keep_their_spelling(saved):
    users = ["x", *(f"{k:04}" for k in range(99)), *map(str, range(99))]
    entries = read_entries(saved("".join(f"{user},1,5\n" for user in users), target="3"))
    assert entries.labels[0] == sorted(users)


@pytest.mark.parametrize(
    ("users", "labels"),
    [
        ([f"{k:03}" for k in range(200, 0, -1)], list(range(1, 201))),
        ([2**53 + k for k in range(200)], [2**53 + k for k in range(200)]),
        ([f"{k}.0" for k in range(200)], sorted(f"{k}.0" for k in range(200))),
        ([*range(199), "7.50"], sorted(map(str, [*range(199), "7.50"]))),
        ([*range(199), -1], sorted(map(str, range(-1, 199)))),
    ],
)
def test_labels_are_integers_only_if_they_are_digits(saved, users, labels):
    content = "".join(f"{user},1,{k}\n" for k, user in enumerate(users))
    matrix, (rows, _) = read_entries(saved(content, target="3", header=False))
    assert rows == labels
    assert [rows[i] for i in matrix.row] == list(map(type(labels[0]), users))


def test_numbers_at_the_edge_of_rounding_become_the_nearest_double(saved, compiled_blocks):
    doubles = rng.random(100) * 10.0 ** rng.integers(-20, 20, 100)
    with localcontext(prec=200):
        ties = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in doubles]
        cells = [str(tie * (1 + side * Decimal("1e-60"))) for tie in ties for side in (-1, 0, 1)]
    cells += ["5e-324", "2.2250738585072011e-308", "1.7976931348623157e308"]
    cells += [str(2**bits + k) for bits in (53, 63, 64, 80) for k in range(40)]
    targets = read_samples(saved("a,y\n" + "".join(f"1,{cell}\n" for cell in cells))).targets
    assert targets.tolist() == list(map(float, cells))
    assert compiled_blocks


@pytest.mark.parametrize("seed", range(20))
def test_the_matrix_is_built_in_the_tables_own_memory(saved, seed):
    """Columns move back or forward there, as rows and columns are left out and levels come in."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(100, size=(40, 10)), columns=list("abcdefghij"))
    target, *others = rng.permutation(frame.columns)
    ignored, factors = others[: rng.integers(3)], others[3 : 3 + rng.integers(3)]
    for name in factors:
        frame[name] = rng.choice(list("uvwxyz")[: rng.integers(1, 7)], len(frame))
    frame[target] = frame[target].mask(rng.random(len(frame)) < rng.choice([0, 0.1, 0.5]))
    source = saved(frame.to_csv(index=False), target=target, ignore=ignored, drop_incomplete=True)
    matrix, targets, names = read_samples(source)
    expected = pd.get_dummies(frame.dropna(), prefix_sep="=", drop_first=True, dtype=float)
    assert_array_equal(targets, expected.pop(target))
    assert sorted(names) == sorted(expected.columns.drop(ignored))
    assert_array_equal(matrix, expected[names])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("last", ["", "1"])
def test_lines_are_counted_across_the_parts_of_a_file(saved, end, last):
    assert text.Text(saved(f"1{end}" * 70_000 + last).path).n_lines == 70_000 + len(last)


def test_too_many_rows_are_refused_before_they_take_memory(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 10**6)
    source = saved("a,y\n" + "1,2\n" * (10**6 + 1))
    tracemalloc.start()
    with pytest.raises(ValueError, match="too large: it is 1,000,001 long"):
        read_samples(source)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < source.path.stat().st_size
