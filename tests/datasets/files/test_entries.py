"""Lists of ratings, and grids."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gaugebench.datasets.files.read import read_entries

RATINGS = 1 + np.outer(range(1, 9), range(1, 6)) % 5
LIST = [(i + 1, j + 1, rating) for (i, j), rating in np.ndenumerate(RATINGS)]


def lines(pattern, rows=LIST):
    return "".join(pattern.format(*row, n=n) + "\n" for n, row in enumerate(rows, 1))


@pytest.mark.parametrize("target", [None, "rating"])
@pytest.mark.parametrize(
    ("header", "pattern", "column"),
    [
        ("", "{}::{}::{}::97830{n}", "3"),
        ("", "{}\t{}\t{}\t88125{n}", "3"),
        ("userId,movieId,rating,timestamp\n", "{},{},{}.0,96498{n}", "rating"),
        ("Id,a,b,c\n", "{n},{},{},{}", "c"),
        ("rating,user,film\n", "{2},{0},{1}", "1"),
        ("", "user{},film{},{}", "3"),
    ],
)
def test_lists_as_people_have_them(saved, caplog, header, pattern, column, target):
    entries = read_entries(saved(header + lines(pattern), target=target and column))
    assert_array_equal(entries.matrix.toarray(), RATINGS)
    assert ("taken for a list" in caplog.text) == (target is None)


@pytest.mark.parametrize("header", ["", "user,film,rating\n"])
@pytest.mark.parametrize("blank", [("", 3, 2), (2, "", 2), (2, 3, "")])
def test_a_list_with_a_blank_is_still_a_list(saved, header, blank):
    text = header + lines("{},{},{}", [*LIST[:7], blank, *LIST[8:]])
    with pytest.raises(ValueError, match="is missing; --drop-incomplete"):
        read_entries(saved(text))
    matrix = read_entries(saved(text, drop_incomplete=True)).matrix
    assert (matrix.shape, matrix.nnz, matrix.toarray()[1, 2]) == ((8, 5), 39, 0)
    assert read_entries(saved(text, layout="grid")).matrix.shape == (40, 3)


def test_a_grid_that_could_be_a_list_says_so(saved, caplog):
    text = "5,4,\n5,4,3\n1,2,2\n"
    assert read_entries(saved(text)).matrix.shape == (3, 3)
    assert "taken for the matrix itself; --layout list" in caplog.text
    as_list = read_entries(saved(text, layout="list", drop_incomplete=True))
    assert as_list.matrix.toarray().tolist() == [[2, 0], [0, 3]]


def test_row_numbers_in_a_grid_are_pointed_out(saved, caplog):
    assert read_entries(saved("user,a,b\n1,0.5,\n2,,1\n3,2.5,1\n")).matrix.shape == (3, 3)
    assert "column user looks like row numbers, but is taken for entries" in caplog.text
