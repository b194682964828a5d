"""Workbooks, R, MATLAB 7.3, libsvm and images, which the extra ``files`` reads."""

import datetime
import gzip
import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.sparse
import xlsxwriter
from PIL import Image
from pytest import approx

from admmkit import memory
from admmkit.cli.files.reading import Files, Source

X = np.array([[1, 0.5], [2, 1.5], [3, 0.25], [0.5, 2.125]])
Y = X @ [2, 3]


def write_book(**sheets):
    with xlsxwriter.Workbook("b.xlsx", {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index + 1, 1, row)


DATED = [[datetime.date(2024, 1, 1 + i), *X[i], Y[i]] for i in range(4)]


def test_the_only_sheet_needs_no_name(command):
    write_book(Empty=[], Data=[["Trial 7"], [], ["day", "a", "b", "y"], *DATED])
    # A stored number has no decimal mark for the option to change.
    summary = command("--phi b.xlsx --y b.xlsx:y L0 --decimal comma")
    assert summary["x"] == approx([2, 3]) and "header on line 4" in summary["read"][0]


def test_a_choice_of_sheets(command):
    write_book(
        Phi=[[900, 950], *X.tolist()],
        Lab=[["y"], *Y[:, None].tolist()],
        Bare=Y[:, None].tolist(),
        Sets=[["band", "set"], [950, "u"], [900, "v"]],
    )
    assert "['Phi', 'Lab', 'Bare', 'Sets']. Pick one" in command("--y b.xlsx L0", 2)
    assert command("--phi b.xlsx:Phi --y b.xlsx:Bare --header phi L0")["x"] == approx([2, 3])
    model = "--formulation g-lasso --set groups=b.xlsx:Sets:set --set lambda_g=[1e3,0]"
    x = command(f"--phi b.xlsx:Phi --y b.xlsx:Lab:y --header phi {model}")["x"]
    assert x == approx([X[:, 0] @ Y / (X[:, 0] @ X[:, 0]), 0], 1e-3)


@pytest.mark.parametrize("cell", [None, "ND", datetime.date(2024, 5, 1)])
def test_a_bad_cell_is_named_by_its_row(command, cell):
    write_book(Data=[["a", "y"], [1, 2], [2, cell], [3, 5]])
    assert "b.xlsx: line 4, column 'y'" in command("--y b.xlsx:y L0", 2)


def test_an_r_data_frame(command):
    sex = pd.Categorical(["M", "F", "F", "M"])
    frame = pd.DataFrame({"a": X[:, 0], "sex": sex, "y": 2 * X[:, 0] + 10 * (sex == "M")})
    rdata.write_rds("d.rds", frame)
    assert command("--phi d.rds --y d.rds:y L0 --intercept")["x"] == approx([2, 10])


def test_an_r_workspace(command):
    frame = pd.DataFrame(X, index=pd.Index(list("stuv"), dtype=object), columns=["a", "b"])
    lab = pd.DataFrame({"y": Y}, index=frame.index).iloc[::-1]
    counts = np.ma.masked_array([4, 0, 6], [False, True, False], dtype=np.int32)
    objects = {"X": X, "run": {"frame": frame, "lab": lab}, "y": Y, "n": counts, "no": None}
    rdata.write_rda("w.RData", objects, compression="xz")
    assert command("--phi w.RData:X --y w.RData:y L0")["x"] == approx([2, 3])
    assert command("--phi w.RData:run:frame --y w.RData:run:lab:y L0")["x"] == approx([2, 3])
    assert "row 2, column 1 is nan" in command("--y w.RData:n L0", 2)
    assert "no vector, matrix or data frame" in command("--y w.RData:no L0", 2)


# R's serialisation as text, for classes that rdata cannot write.
INTEGERS, REALS, LIST, NULL = 13, 14, 19, "254"


def r_words(*words):
    return f"16 {len(words)} " + " ".join(f"262153 {len(word)} {word}" for word in words)


def r_attributes(attributes):
    pairs = (f"1026 1 262153 {len(name)} {name} {value}" for name, value in attributes.items())
    return " ".join([*pairs, NULL])


def r_vector(kind, values, attributes=None):
    body = f"{len(values)} {' '.join(map(str, values))}"
    return f"{kind + 768} {body} {r_attributes(attributes)}" if attributes else f"{kind} {body}"


def read_r_text(folder, text):
    (folder / "a.rds").write_text("\n".join(f"A 2 262400 131840 {text}".split()) + "\n")
    return Files().predictors(Source(folder / "a.rds"))


def test_an_r_data_frame_with_dates_and_a_matrix(tmp_path):
    days = r_vector(REALS, [19727, "NA"], {"class": r_words("Date")})
    spectra = r_vector(REALS, [1, 2, 3, 4], {"dim": r_vector(INTEGERS, [2, 2])})
    attributes = {"names": r_words("day", "NIR"), "class": r_words("tbl_df", "data.frame")}
    attributes["row.names"] = r_vector(INTEGERS, ["NA", -2])
    matrix = read_r_text(tmp_path, r_vector(LIST, [days, spectra], attributes))
    assert matrix.values.tolist() == [[1, 3], [2, 4]] and matrix.column_names == ["NIR.1", "NIR.2"]


def test_an_r_sparse_matrix(tmp_path):
    integers = {"i": [0, 2], "p": [0, 1, 2], "Dim": [3, 2]}
    slots = {name: r_vector(INTEGERS, values) for name, values in integers.items()}
    slots |= {"x": r_vector(REALS, [5, 6]), "Dimnames": r_vector(LIST, [NULL, r_words("a", "b")])}
    matrix = read_r_text(tmp_path, "793 " + r_attributes(slots | {"class": r_words("dgCMatrix")}))
    assert matrix.values.toarray().tolist() == [[5, 0], [0, 0], [0, 6]]
    assert matrix.column_names == ["a", "b"]


def write_mat73(fill):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        fill(file)
    with open("a.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def of_class(kind, node, **more):
    node.attrs.update(MATLAB_class=np.bytes_(kind), **more)
    return node


def test_matlab_7_3(command):
    def fill(file):
        data, sparse = of_class("struct", file.create_group("data")), scipy.sparse.csc_array(X)
        of_class("double", data.create_dataset("X", data=X.T))
        of_class("double", file.create_dataset("y", data=Y[None]))
        pairs = np.rec.fromarrays([Y[None], -Y[None]], names=["real", "imag"])
        of_class("double", file.create_dataset("z", data=pairs))
        of_class("double", file.create_dataset("e", data=[0, 3]), MATLAB_empty=1)
        of_class("table", file.create_dataset("T", data=[[1, 2]]))
        group = of_class("double", file.create_group("S"), MATLAB_sparse=4)
        group.update(data=sparse.data, ir=sparse.indices, jc=sparse.indptr)

    write_mat73(fill)
    for Phi in ("data.X", "S"):
        assert command(f"--phi a.mat:{Phi} --y a.mat:y L0")["x"] == approx([2, 3])
    assert command("--y a.mat:z L0")["x"][0] == {"real": Y[0], "imag": -Y[0]}
    assert "table2array(T)" in command("--y a.mat:T L0", 2)
    assert "shape (0, 0)" in command("--y a.mat:e L0", 2)


@pytest.mark.parametrize(("first", "pack"), [(1, bytes), (0, gzip.compress)])
def test_libsvm(command, first, pack):
    text = f"2 {first}:1\n6 {first + 1}:2 # two\n0\n8 {first}:1 {first + 1}:2e0\n"
    Path("data").write_bytes(pack(text.encode()))
    summary = command("--phi data --y data L0")
    assert summary["x"] == approx([2, 3]) and "sparse" in summary["read"][0]


def test_times_of_day_are_not_libsvm(command):
    assert command("--y t.csv:1 L0", t="3.5 10:30 / 8.5 10:45")["x"] == [3.5, 8.5]


GREY = np.arange(12).reshape(3, 4)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a.png", GREY.astype(np.uint8)),
        ("a.png", 5000 * GREY.astype(np.uint16)),
        ("a.png", np.dstack([GREY, 2 * GREY, 3 * GREY]).astype(np.uint8)),
        ("a.tif", GREY.astype(np.float32) / 8 - 1),
    ],
)
def test_pixels_keep_their_values(tmp_path, name, pixels):
    Image.fromarray(pixels).save(tmp_path / name)
    np.testing.assert_array_equal(Files().measurements(Source(tmp_path / name)).values, pixels)


def png(width, height, depth, colour_type, data):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(data)) + chunk(b"IEND", b"")


def test_images_that_would_be_read_in_part_are_refused(command):
    Path("deep.png").write_bytes(png(1, 1, 16, 2, bytes(7)))
    assert "16 bits" in command("--y deep.png L0", 2)
    page = Image.new("L", (2, 2))
    page.save("stack.tif", save_all=True, append_images=[page])
    assert "holds 2 images" in command("--y stack.tif L0", 2)


def write_huge(name):
    """A small file that stands for hundreds of megabytes."""
    if name == "a.png":
        Path(name).write_bytes(png(10_000, 10_000, 8, 0, b""))
    elif name == "a.mat":
        write_mat73(lambda file: of_class("double", file.create_dataset("A", (9000, 9000), "f8")))
    else:
        line = {
            "line.gz": b"1,",
            "rows.gz": b"1," * 999 + b"1\n",
            "a.rds": b"\0",
            "svm": b"1 1:1\n",
        }
        Path(name).write_bytes(gzip.compress(line[name] * (2**20 // len(line[name]))) * 100)


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere the readers' process starts afresh.")
@pytest.mark.parametrize("name", ["a.png", "a.mat", "a.rds", "line.gz", "rows.gz", "svm"])
def test_the_memory_limit_holds_for_what_a_file_unpacks_to(command, monkeypatch, name):
    write_huge(name)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**26)
    assert "GiB can be had" in command(f"--y {name} L0", 2)


@pytest.mark.parametrize(
    ("name", "data", "module"),
    [
        ("a.xlsx", b"", "python_calamine"),
        ("a.rds", b"", "rdata"),
        ("a.png", b"", "PIL.Image"),
        ("a.mat", bytes(124) + b"\0\2IM", "h5py"),
        ("svm", b"1 1:0.5\n", "sklearn.datasets"),
    ],
)
def test_a_missing_reader_names_the_extra(command, monkeypatch, name, data, module):
    Path(name).write_bytes(data)
    monkeypatch.setitem(sys.modules, module, None)
    assert "admmkit[files]" in command(f"--y {name} L0", 1)
