"""Levels, missing cells, identifiers and row labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

import gaugebench as gb
from gaugebench.datasets.files.read import read_samples, read_vector

SHOPS = pd.DataFrame(
    {
        "size": [1.5, 2, 3, 4, 5, 6.5],
        "shelf": ["Good", "Bad", "Medium", "Bad", "Good", "Good"],
        "urban": ["Yes", "No"] * 3,
        "age": [3, 1, 4, 1, 5, 9],
        "y": [2.5, 7, 1, 8, 2, 8],
    }
)
X = pd.DataFrame({"a": [0.5, 1.5, 2.5, 3.5]}, ["s1", "s2", "s3", "s4"])
Y = pd.Series([10.0, 20, 30, 40], X.index, name="y")


@pytest.fixture(params=["frame", "csv", "parquet", "xlsx"])
def stored(request, tmp_path):
    def store(frame, name="data", index=False):
        path = tmp_path / f"{name}.{request.param}"
        if request.param == "frame":
            return frame
        write = "to_excel" if request.param == "xlsx" else f"to_{request.param}"
        getattr(pd.DataFrame(frame), write)(path, index=index)
        return path

    return store


def test_levels_become_columns_as_in_pandas(stored, caplog):
    data = gb.read(stored(SHOPS))
    assert data.features == ["size", "shelf=Good", "shelf=Medium", "urban=Yes", "age"]
    expected = pd.get_dummies(SHOPS, prefix_sep="=", drop_first=True, dtype=float)
    assert_array_equal(data.A, expected[data.features])
    assert "'shelf' becomes 0/1 columns for 'Good', 'Medium'; the baseline is 'Bad'" in caplog.text


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (list("abcdef"), "holds 'a'.* 6 different words"),
        (["1", "2", "1", "l", "2", "1"], "holds 'l'"),
        (["5%", "10%"] * 3, "holds '5%'"),
        (["$5", "$7"] * 3, r"holds '\$5'"),
        (["a", "b", "a", "", "b", "a"], "is missing; --drop-incomplete"),
    ],
)
def test_other_text_is_an_error_that_names_the_cell(stored, cells, message):
    with pytest.raises(ValueError, match=rf"row \d, column 2 \('shelf'\) {message}"):
        gb.read(stored(SHOPS.assign(shelf=cells)))


def test_a_level_is_one_however_unicode_spells_it():
    data = gb.read(SHOPS.assign(urban=["a", "caf\u00e9", "cafe\u0301", "\uff41", "a", "a"]))
    assert (data.features[3:], data.A[:, 3].sum()) == (["urban=caf\u00e9", "age"], 2)


@pytest.mark.parametrize("typo", ["GOOD", "Good.", "Godd"])
def test_a_misspelt_level_is_pointed_out(caplog, typo):
    gb.read(SHOPS.assign(shelf=["Good", "Bad", "Good", typo, "Bad", "Good"]))
    assert f"row 4, column 2 ('shelf') holds {typo!r}, which is taken for another" in caplog.text


def test_a_header_of_years_does_not_become_a_level(saved):
    text = "shelf,2023,2024\n" + "good,1,2\nbad,3,4\n" * 3
    with pytest.raises(ValueError, match="--header or --no-header"):
        read_samples(saved(text))
    assert read_samples(saved(text, header=True)).names == ["shelf=good", "2023"]


def test_amounts_are_no_classes():
    with pytest.raises(ValueError, match=r"row 1, column 5 \('y'\) holds '\$2.5'"):
        gb.read(SHOPS.assign(y=[f"${y}" for y in SHOPS.y]))


def test_any_column_can_be_declared_categorical(saved):
    source = saved("doors,g,y\n2,10,1\n5more,9,2\n2,9.0,3\n03,10,4\n", categorical=["doors", "2"])
    matrix, _, names = read_samples(source)
    assert names == ["doors=2", "doors=5more", "g=10"]
    assert matrix.tolist() == [[1, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize("header", ["cap,class\n", ""])
def test_a_table_may_hold_no_number(saved, header):
    samples = read_samples(saved(header + "flat,e\nbell,p\nflat,p\nbell,e\n"), classes=True)
    assert (samples.matrix.ravel().tolist(), "".join(samples.targets)) == ([1, 0, 1, 0], "eppe")


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "?", "NULL", "#N/A", ".", "-"])
def test_incomplete_rows_are_dropped_on_request(saved, caplog, gap):
    text = f"a,g,note,y\n1,u,,5\n{gap},t,x,6\n3,v,x,{gap}\n4,v,x,8\n5,,x,9\n6,u,x,1\n"
    with pytest.raises(ValueError, match=r"row 4, column 4 .*--drop-incomplete"):
        read_samples(saved(text, ignore=["note"]))
    matrix, targets, names = read_samples(saved(text, ignore=["note"], drop_incomplete=True))
    assert (matrix.tolist(), targets.tolist()) == ([[1, 0], [4, 1], [6, 0]], [5, 8, 1])
    assert names == ["a", "g=v"]  # the level t went with its row
    assert "left out 3 of 6 rows" in caplog.text


def test_rows_keep_their_numbers_after_others_are_dropped(saved):
    with pytest.raises(ValueError, match=r"row 4, column 1 .* holds '3x'"):
        read_samples(saved("a,y\n,1\n2,2\n3x,3\n4,4\n", drop_incomplete=True))
    with pytest.raises(ValueError, match="no row is complete: column b is missing in 2 of 2"):
        read_samples(saved("a,b,y\n1,,1\n2,,2\n", drop_incomplete=True))
    assert read_vector(saved("1,NA,3", drop_incomplete=True)).tolist() == [1, 3]


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_incomplete_rows_of_arrays(tmp_path, storage):
    A = storage([[1, 0], [np.nan, 2], [3, 4], [0, 5]])
    io.savemat(tmp_path / "data.mat", {"A": A, "b": [1, 2, np.nan, 4]})
    data = gb.read(tmp_path / "data.mat", drop_incomplete=True)
    assert sparse.issparse(data.A) == sparse.issparse(A)
    assert (sparse.csr_array(data.A).toarray().tolist(), list(data.b)) == ([[1, 0], [0, 5]], [1, 4])


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("n", np.arange(1, 13), "row numbers"),
        ("n", np.random.default_rng(0).permutation(12), "row numbers"),
        ("n", np.arange(12) ** 2 + 1000, "identifiers"),
        ("patient_id", np.arange(12) % 5 * 7, "identifiers"),
        ("userId", np.arange(12) % 5 * 7, "identifiers"),
        ("acid", np.arange(12) % 5 * 7, None),
        ("index", np.arange(12) / 7, None),
    ],
)
def test_identifiers_stay_features_but_are_pointed_out(caplog, name, values, kind):
    data = gb.read(pd.DataFrame({name: values, "y": np.arange(12) / 3}))
    assert_array_equal(data.A.ravel(), values)
    assert ("looks like" in caplog.text) == (kind is not None)
    assert not kind or f"column {name} looks like {kind}, but is taken for a feature" in caplog.text


def test_row_numbers_as_the_target_are_pointed_out(caplog):
    gb.read(pd.DataFrame({"a": np.arange(12) / 3, "Id": range(12)}))
    assert "column Id looks like row numbers, but is taken for the target" in caplog.text


def test_targets_are_matched_by_row_labels(stored, caplog):
    more = pd.concat([Y, pd.Series({"s9": 90.0}, name="y")]).iloc[[2, 4, 0, 3, 1]]
    data = gb.read(stored(X, index=True), target_file=stored(more, "targets", index=True))
    assert_array_equal(data.b, Y)
    assert "matched to the rows by their labels; 1 of them" in caplog.text


@pytest.mark.parametrize("labels", [["007", "7", "a", "b"], [2**60 + k for k in (3, 1, 2, 0)]])
def test_targets_are_matched_by_a_shared_column(saved, labels):
    features = "".join(f"{a},{label}\n" for label, a in zip(labels, X.a, strict=True))
    targets = [f"{label},{y}\n" for label, y in zip(labels, Y, strict=True)][::-1]
    other = saved("ID,y\n" + "".join(targets), "y.csv").path
    samples = read_samples(saved("a,id\n" + features, target_file=other, ignore=["id"]))
    assert_array_equal(samples.targets, Y)


@pytest.mark.parametrize(
    ("own", "theirs"), [("abcd", range(4)), (range(1, 5), range(4)), ([0, 2, 5, 7], range(4))]
)
def test_unrelated_labels_leave_the_order(caplog, own, theirs):
    data = gb.read(X.set_axis(list(own)), target_file=Y.set_axis(list(theirs)))
    assert_array_equal(data.b, Y)
    assert "paired in their order" in caplog.text


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["s2", "s1", "s3", "s5"], "'s4' has no target"), ([*X.index, "s1"], "'s1' has more than")],
)
def test_labels_that_do_not_pair_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        gb.read(X, target_file=pd.Series(1.5, labels))


def test_a_frame_may_hold_any_type():
    frame = pd.DataFrame(
        {
            "counts": pd.array([1, None, 3, 4], "Int64"),
            "flag": pd.array([True, False, False, True], "boolean"),
            "level": pd.Categorical(["b", "a", "a", "b"]),
            "written": ["1,5", "2", 3, " 4,25 "],
            "when": pd.date_range("2024-01-01", periods=4),
            "lists": [[1], [2], [3], [4]],
            7: [1, 2, 3, 4],
        }
    )
    before = frame.copy()
    data = gb.read(frame, 7, ignore=["when", "lists"], drop_incomplete=True)
    assert data.A.tolist() == [[1, 1, 1, 1.5], [3, 0, 0, 3], [4, 1, 1, 4.25]]
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match=r"row 1, column 5 \('when'\) holds '2024-01-01"):
        gb.read(frame, 7, drop_incomplete=True)
    with pytest.raises(ValueError, match=r"row 2, column 1 \('a'\) holds 'inf'"):
        gb.read(pd.DataFrame({"a": [1, np.inf], "y": [1, 2]}))
    assert gb.read(pd.DataFrame({"a": [1j, 2], "y": [1, 2]})).A.tolist() == [[1j], [2]]
