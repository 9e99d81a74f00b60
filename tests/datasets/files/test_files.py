import bz2
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from gaugebench.datasets.files import text
from gaugebench.datasets.files.read import Source, read_entries, read_samples, read_vector
from gaugebench.numerics.points import dense

A, B = np.array([[1.5, -2000.25], [0, 3], [4, 0.125]]), np.array([7, -8.5, 9])
ROWS = "1.5,-2000.25,7\n0,3,-8.5\n4,0.125,9\n"
CLEAN = "age,size,Größe cm\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def assert_samples(source):
    samples = read_samples(source)
    assert_array_equal(dense(samples.matrix), A)
    assert_array_equal(samples.targets, B)
    return samples


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "line ends": CLEAN.replace("\n", "\r\n").replace("\r\n", "\r", 1),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " ,  "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "thousands": EUROPEAN.replace("2000", "2.000"),
    "quoted thousands": CLEAN.replace("-2000.25", '"\u22122,000.25"'),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Survey of 2024\n\n" + CLEAN,
    "title as wide as the table": "Survey, second wave, 2024\n" + CLEAN,
    "padded title": "Survey, 2024;;\nrows:;3;\n;;\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "row labels": ",age,size,Größe cm\n"
    + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split())),
    "row labels as R saves them": '"age" "size" "Größe cm"\n'
    + "".join(f'"{i}" {r.replace(",", " ")}\n' for i, r in enumerate(ROWS.split(), 1)),
    "commented header": "# " + CLEAN + "# the end\n",
}


@pytest.mark.parametrize("target", [" GRÖSSE  CM", None])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_reads_alike_however_it_was_saved(saved, variant, target):
    assert assert_samples(saved(VARIANTS[variant], target=target)).names == ["age", "size"]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (ROWS, {}),
        ("Survey\n" + ROWS.replace(",", "  "), {"target": "3"}),
        ("400,410,Цена\n".encode("cp1251") + ROWS.encode(), {"target": "цена"}),
        ("0,1,2\n" + ROWS, {"header": True}),
        ("id,a,b,c\n" + "".join(f"x,{row}\n" for row in ROWS.split()), {"ignore": ["ID"]}),
        ("y,a,b\n7,1.5,-2000.25\n-8.5,0,3\n9,4,.125", {}),
    ],
)
def test_headers_and_targets(saved, content, options):
    assert_samples(saved(content, **options))


def test_array_formats(tmp_path, saved):
    table = np.column_stack([A, B])
    np.save(tmp_path / "table.npy", table)
    np.savez(tmp_path / "named.npz", X=A, y=B, w=B + 1, names=np.array(["a", None]))
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(table))
    io.savemat(tmp_path / "dense.mat", {"A": A, "b": B, "about": {"year": 2024}, "weight": 3})
    io.savemat(tmp_path / "sparse.mat", {"design": sparse.csc_array(A), "rhs": B[:, None]})
    io.mmwrite(tmp_path / "dense.mtx", table)
    io.mmwrite(tmp_path / "sparse.mtx", sparse.coo_array(table))
    pd.DataFrame(table).to_csv(tmp_path / "pandas.csv")
    libsvm = "# note\n7 qid:1 1:1.5 2:-2000.25\n\n-8.5 2:3 # note\n+9 2:0.125 1:4\n"
    saved(bz2.compress(libsvm.encode("utf-16")), "sparse.bz2")
    saved(libsvm.replace(" 1:", " 0:").replace(" 2:", " 1:"), "sparse.txt")
    for path in tmp_path.iterdir():
        assert sparse.issparse(assert_samples(Source(path)).matrix) == (path.stem == "sparse")
    io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(A))
    np.save(tmp_path / "b.npy", B)
    assert_samples(Source(tmp_path / "A.mtx", target_file=tmp_path / "b.npy"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",3,", ",,"), r"row 3, column 2 \('size'\) is missing"),
        ("Title\n\n" + CLEAN.replace("1.5", "n/a"), r"row 4, column 1 \('age'\) is missing"),
        (CLEAN.replace("1.5", "#DIV/0!"), r"row 2, column 1 \('age'\) holds '#DIV/0!'"),
        (CLEAN.replace("1.5", "1_5"), "row 2, column 1"),
        (CLEAN.replace("1.5", "1e999"), "row 2, column 1"),
        (CLEAN.replace(",9", ""), "row 4, column 3 .* is missing"),
        (CLEAN.replace(",9", ",9,1"), "row 4 has 4 cells"),
        (CLEAN.replace("cm\n", "cm\nyears,m,cm\n"), "row 2, column 3"),
        (CLEAN + "Total,1,2\n", "row of totals"),
        (ROWS.replace("1.5", "abc"), "row 1, column 1 holds 'abc'"),
        (EUROPEAN.replace(";3;", ";3.5;"), "row 3, column 2 .* decimal mark"),
        ("a;b\n1.234;2\n3;4\n", "decimals or thousands"),
        ("0,1,2\n" + ROWS, "--header or --no-header"),
        ("2019,2020,2021\n" + "0.5,1.5,2.5\n" * 3, "--header or --no-header"),
        (",101,102,105\n1,4,5,3\n2,1,2,3\n", "--header or --no-header"),
        ("0\n1.5\n0.0\n2.5\n", "--header or --no-header"),
        ("a,b,y\n0.5,1,2,3\n1.5,4,5,6\n", "row 1 has 3 cells, but the rows have 4"),
        (",0,1\n5,4,3\n2,1,2\n", "--header or --no-header"),
        ("", "no rows"),
        (b"PK\3\4\0\0\0\0", "not a text file"),
        ("1 1:2 1000000000000:1\n", "row 1 is too large: the limit is 10,000,000"),
        ("1 1:2\n2 1:x\n", "row 2, column 1 holds 'x'"),
        ("1 1:2\n2 3:\n", "row 2, column 3 is missing"),
        ("1 1:2 1:3\n", "given twice"),
        (BANNER + "2 2 1\n1 2 1,5\n", r"line 3 \(row 1, column 2\)"),
        (BANNER + "2 2 1\n2 1 nan\n", "row 2, column 1 .* is missing"),
        (BANNER + "2 2 2\n1 1 1\n", "not a sound Matrix Market file"),
        (BANNER + "2 1000000000000 1\n1 1 1\n", "too large"),
        (BANNER + "2 2 1000000000000\n1 1 1\n", "too large"),
    ],
)
def test_a_fault_is_named(saved, content, message):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}"):
        read_samples(saved(content))


@pytest.mark.parametrize("name", ["data.npy", "data.npz", "data.mat", "data.pkl"])
def test_nothing_is_unpickled(tmp_path, saved, name, monkeypatch):
    objects = np.array([[1.0, None], [2.0, 3.0]])
    np.save(tmp_path / "objects.npy", objects)
    np.savez(tmp_path / "objects.npz", A=objects, b=B[:2])
    disguised = saved(pickle.dumps(A), name)
    for function in "load", "loads":
        monkeypatch.setattr(pickle, function, lambda *_, **__: pytest.fail("unpickled"))
    for source in disguised, Source(tmp_path / "objects.npy"), Source(tmp_path / "objects.npz"):
        with pytest.raises(ValueError, match=r"unpickled|not a sound"):
            read_samples(source)


def test_sizes_are_refused_before_reading(tmp_path, saved, monkeypatch):
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    sparse.save_npz(tmp_path / "huge.npz", sparse.coo_array(([1], ([0], [0])), (2, 10**12)))
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    saved(bz2.compress(100 * ROWS.encode()), "huge.csv.bz2")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="too large"):
            read_samples(Source(path))


@pytest.mark.parametrize(
    "content", ["7\n-8.5\n9", "7,-8.5,9", "y\n7\n-8,5\n9", "Some title\ny\n7\n\n-8.5\n9"]
)
def test_a_point_is_one_column_or_row(saved, content):
    assert_array_equal(read_vector(saved(content)), B)


@pytest.mark.parametrize("content", ["y\nabc\n1\n2", 'y\n""\n1\n2', "1\ninf\n2", "y\n(1.5)\n2"])
def test_a_spoiled_first_value_is_not_taken_for_a_header(saved, content):
    with pytest.raises(ValueError, match="row 2, column 1"):
        read_vector(saved(content))


def test_a_row_may_be_very_long(saved):
    assert read_vector(saved(",".join(40_000 * ["1.25"]))).tolist() == 40_000 * [1.25]


def test_classes_may_be_words(saved):
    samples = read_samples(saved("a,sick\n1,Yes\n2,no\n3, YES\n"), classes=True)
    assert samples.targets.tolist() == ["yes", "no", "yes"]


@pytest.mark.parametrize(
    ("content", "target"),
    [
        ("1,,0\nNaN,2.5,\n", None),
        ("user,film,stars\nann,1,1\nann,10,0\nbo,2,2.5\n", "stars"),
        (BANNER + "2 3 3\n1 1 1\n1 3 0\n2 2 2.5\n", None),
    ],
)
def test_observed_zeros_differ_from_gaps(saved, content, target):
    matrix = read_entries(saved(content, target=target)).matrix
    assert (matrix.nnz, matrix.toarray().tolist()) == (3, [[1, 0, 0], [0, 2.5, 0]])


def test_ambiguous_entries_are_refused(saved):
    with pytest.raises(ValueError, match="row 1, column 2 is given twice"):
        read_entries(saved("1,2,3\n1,2,4\n", target="3"))
    with pytest.raises(ValueError, match="name the last with --target"):
        read_entries(saved("1,2,3\n2,2,4\n"))
    with pytest.raises(ValueError, match="name the last with --target"):
        read_entries(saved("1\t2\t3\t881250949\n2\t2\t4\t891717742\n"))


def test_an_array_may_list_its_entries(tmp_path):
    np.save(tmp_path / "listed.npy", [[1, 10, 0.5], [2, 9, 4], [2, 10, 3]])
    matrix, labels = read_entries(Source(tmp_path / "listed.npy", target="3"))
    assert (matrix.toarray().tolist(), labels) == ([[0, 0.5], [4, 3]], ([1, 2], [9, 10]))
    with pytest.raises(ValueError, match="name the last with --target"):
        read_entries(Source(tmp_path / "listed.npy"))


def test_a_saved_series_is_a_vector(saved):
    assert_array_equal(read_vector(saved(pd.Series(B).to_csv())), B)
