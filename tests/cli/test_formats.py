"""MATLAB 7.3, libsvm, and what all the readers of the extra ``files`` have in common."""

import gzip
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
import tifffile
from PIL import Image
from pytest import approx

from admmkit import memory

X = np.array([[1, 0.5], [2, 1.5], [3, 0.25], [0.5, 2.125]])
Y = X @ [2, 3]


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


def write_huge(name):
    """A small file that stands for hundreds of megabytes."""
    if name == "a.png":
        Image.new("1", (10_000, 10_000)).save(name)
    elif name == "a.tif":
        tifffile.imwrite(name, shape=(10_000, 10_000), dtype=np.uint8)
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
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.mat", "a.rds", "line.gz", "rows.gz", "svm"])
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
        ("a.tif", b"", "tifffile"),
        ("a.mat", bytes(124) + b"\0\2IM", "h5py"),
        ("svm", b"1 1:0.5\n", "sklearn.datasets"),
    ],
)
def test_a_missing_reader_names_the_extra(command, monkeypatch, name, data, module):
    Path(name).write_bytes(data)
    monkeypatch.setitem(sys.modules, module, None)
    assert "admmkit[files]" in command(f"--y {name} L0", 1)
