"""Workbooks, Parquet, MATLAB, ARFF and Matrix Market."""

import struct
import sys
from zipfile import ZipFile

import h5py
import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal
from scipy import io, sparse

import gaugebench as gb
from gaugebench.numerics.points import dense

A, B = np.array([[1.5, 0], [0, 3], [4, 0.125]]), np.array([7, -8.5, 9])


@pytest.fixture
def workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        book.add_worksheet("About").write("A1", "A survey")
        sheet = book.add_worksheet("Wave 1")
        sheet.merge_range("B2:D2", "First wave")
        for row, cells in enumerate([("a", 2024, "y"), (1.5, False, 7), ("0", 3, -8.5)], 3):
            sheet.write_row(row, 1, cells)
        sheet.write_row(7, 1, [4, 0.125])
        sheet.write_formula("D8", "=3*3", None, 9)
        sheet = book.add_worksheet("Wave 2")
        for row, cells in enumerate([("a", "y"), (1, 2), (3, 4), ("x", 6)], 2):
            sheet.write_row(row, 0, cells)
    return tmp_path / "data.xlsx"


def test_a_workbook_gives_its_first_table(workbook, caplog):
    data = gb.read(workbook, "y")
    assert (data.A.tolist(), data.b.tolist()) == (A.tolist(), B.tolist())
    assert data.features == ["a", "2024"]
    assert "read the sheet 'Wave 1'" in caplog.text


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("wave 2", r"row 6, column 1 \('a'\) holds 'x'"),
        (3, r"row 6, column 1 \('a'\) holds 'x'"),
        ("Wave 3", "The sheets are: 'About', 'Wave 1', 'Wave 2'"),
    ],
)
def test_a_sheet_is_chosen_by_name_or_number(workbook, sheet, message):
    with pytest.raises(ValueError, match=message):
        gb.read(workbook, sheet=sheet)


def test_an_ods_file_counts_repeated_cells(tmp_path):
    def row(*cells, times=1):
        tags = [f"<table:table-cell {cell}/>" for cell in cells]
        tags.append('<table:table-cell table:number-columns-repeated="1000"/>')
        start = f'<table:table-row table:number-rows-repeated="{times}">'
        return f"{start}{''.join(tags)}</table:table-row>"

    name = 'office:value-type="string" office:string-value="{}"'.format
    number = 'office:value-type="float" office:value="{}" table:number-columns-repeated="{}"'.format
    rows = row(*map(name, "aby")), row(number(0.1, 2), number(7, 1), times=2), row(times=10**6)
    with ZipFile(tmp_path / "data.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="S">{"".join(rows)}</table:table>')
    data = gb.read(tmp_path / "data.ods")
    assert (data.features, data.A.tolist(), data.b.tolist()) == (
        ["a", "b"],
        [[0.1] * 2] * 2,
        [7, 7],
    )


def test_names_that_other_programs_give(tmp_path):
    frame = pd.DataFrame(A, columns=["a", "b"]).assign(y=B)
    frame.to_parquet(tmp_path / "data.parquet.gzip", compression="gzip")  # as pandas's manual does
    frame.to_csv(tmp_path / "data.xls", sep="\t", index=False)
    frame.to_csv(tmp_path / "unicode.xls", sep="\t", index=False, encoding="utf-16")
    for path in tmp_path.iterdir():
        assert_array_equal(gb.read(path).A, A)


def save_as_version_7_3(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("form", ["dense", "complex", "sparse"])
def test_matlab_7_3(tmp_path, form):
    def fill(file):
        def add(name, values, kind, **attributes):
            file[name] = values
            file[name].attrs.update(MATLAB_class=np.bytes_(kind), **attributes)

        if form == "sparse":
            matrix, group = sparse.csc_array(A), file.create_group("design")
            group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
            group["data"] = matrix.data
            group["ir"], group["jc"] = np.uint64(matrix.indices), np.uint64(matrix.indptr)
        else:
            pairs = np.rec.fromarrays([A.T, 2 * A.T], names="real,imag")
            add("design", pairs if form == "complex" else A.T, "double")
        add("response", B[None], "double")
        add("title", np.uint16([[72], [105]]), "char", MATLAB_int_decode=2)
        add("when", np.uint32([[3707764736, 2, 1, 1, 1, 1]]), "datetime", MATLAB_object_decode=3)
        add("nothing", np.uint64([0, 0]), "double", MATLAB_empty=1)
        file.create_group("#refs#")
        file.create_group("settings").attrs["MATLAB_class"] = np.bytes_("struct")

    save_as_version_7_3(tmp_path / "data.mat", fill)
    data = gb.read(tmp_path / "data.mat")
    assert_array_equal(dense(data.A), A * (1 + 2j) if form == "complex" else A)
    assert_array_equal(data.b, B)
    assert sparse.issparse(data.A) == (form == "sparse")


def test_matlab_objects_are_passed_over(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def unnamed(kind, storage, size):
        shape = element(5, struct.pack("<ii", 6, 1))
        return array(kind, shape, element(1, b""), element(storage, bytes(6 * size)))

    # Class 17 is how MATLAB saves a string, table or date; their contents follow as unnamed bytes.
    opaque = [
        array(17, *(element(1, word) for word in (name, b"MCOS", kind)), unnamed(13, 6, 4))
        for name, kind in [(b"s", b"string"), (b"t", b"table"), (b"d", b"datetime")]
    ]
    path = tmp_path / "data.mat"
    io.savemat(path, {"design": A, "response": B, "names": ["ab", "cd"]})
    content = path.read_bytes()
    path.write_bytes(b"".join([content[:128], *opaque, content[128:], unnamed(9, 2, 1)]))
    data = gb.read(path)
    assert (data.A.tolist(), data.b.tolist()) == (A.tolist(), B.tolist())


ARFF = """% A comment, with 1,2,3 in it
@RELATION 'shops'
@attribute 'floor\\'s size' numeric
@ATTRIBUTE y\tREAL
@attribute shelf {'a, b', "c%"}
@attribute class {no,yes}

@data
"""


@pytest.mark.parametrize(
    "rows",
    [
        "1.5,0,'a, b',no\n% it's a remark\n0, 3, \"c%\", yes % too\n?,1,'c%',no\n4,2,'a, b',yes",
        "1.5\t0\t'a, b'\tno\n0\t3\t'c%'\tyes\n4\t2\t'a, b'\tyes\n",
        "{0 1.5}\n{1 3, 2 'c%', 3 yes}\n{0 ?}\n{0 4,1 2,3 yes}\n",
    ],
)
def test_arff(saved, rows):
    data = gb.read(saved(ARFF + rows, "data.arff").path, drop_incomplete=True)
    assert data.features == ["floor's size", "y", "shelf=c%"]
    assert data.A.tolist() == [[1.5, 0, 0], [0, 3, 1], [4, 2, 0]]
    assert data.b.tolist() == ["no", "yes", "yes"]


def test_arff_faults_give_the_line(saved):
    with pytest.raises(ValueError, match=r"row 10, column 2 \('y'\) is missing"):
        gb.read(saved(ARFF + "1,2,'c%',no\n1,?,'c%',no\n3,4,'c%',no\n").path)


@pytest.mark.parametrize("storage", [np.array, sparse.coo_array])
def test_unsigned_matrix_market(tmp_path, storage):
    io.mmwrite(tmp_path / "data.mtx", storage(np.uint64([[1, 0, 5], [2**40, 3, 6]])))
    assert "unsigned" in (tmp_path / "data.mtx").read_text()
    assert dense(gb.read(tmp_path / "data.mtx").A).tolist() == [[1, 0], [2**40, 3]]


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="long doubles are doubles here")
def test_a_long_double_may_not_fit(tmp_path):
    table = np.ones((3, 3), np.longdouble)
    table[1, 0] = np.longdouble("1e400")
    np.save(tmp_path / "data.npy", table)
    with pytest.raises(ValueError, match=r"row 2, column 1 .* 1e\+400, which is too large for"):
        gb.read(tmp_path / "data.npy")


@pytest.mark.parametrize("name", ["data.xlsx", "data.xls", "data.ods", "data.parquet", "data.mat"])
def test_a_damaged_file_is_named(saved, name):
    with pytest.raises(ValueError, match=f"{name}: it is not a sound"):
        gb.read(saved(b"PK\3\4" + bytes(range(200)), name).path)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("data.xlsx", "python_calamine", "python-calamine"),
        ("data.parquet", "pyarrow.parquet", "pyarrow"),
        ("data.mat", "h5py", "h5py"),
    ],
)
def test_a_missing_library_gives_the_command(tmp_path, monkeypatch, name, module, package):
    save_as_version_7_3(tmp_path / name, lambda file: None)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        gb.read(tmp_path / name)


def test_a_sheet_needs_a_workbook():
    with pytest.raises(ValueError, match="--sheet applies only to a workbook"):
        gb.read(pd.DataFrame(A), sheet=1)
