import io
import multiprocessing
import os
import struct
import subprocess
import sys
import zipfile

import joblib
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from admmkit.cli import main
from admmkit.cli.data import Data, without_gaps
from admmkit.cli.files import guards, writing
from admmkit.cli.files.matrix import Matrix
from admmkit.cli.files.reading import Files, Source

MATRIX = np.array([[1.5, 0, 3], [0, -2, 0]])


def read(argument):
    source = Source.parse(str(argument))
    Phi = Files().predictors(source)
    data = Data(Phi, Matrix(np.ones((Phi.values.shape[0], 1))), source, source)
    return without_gaps(data, None, skip=False)[0]


def read_dense(source):
    return Data(None, Files().measurements(source), None, source).measured()


def read_labels(source, count):
    return Files().labels(source, count).values


@pytest.mark.parametrize("suffix", writing.ARRAY_SUFFIXES)
@pytest.mark.parametrize("shape", [(7,), (4, 4)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_what_is_written_reads_back_exactly(tmp_path, suffix, shape, unit):
    rng = np.random.default_rng(0)
    x = unit * rng.standard_normal(shape) * 10.0 ** rng.integers(-30, 30, shape)
    writing.write_solution(tmp_path / f"x{suffix}", x)
    np.testing.assert_array_equal(read_dense(Source(tmp_path / f"x{suffix}")), x, strict=True)


def test_sparse_matrices_stay_sparse(tmp_path):
    sparse = scipy.sparse.csc_array(MATRIX)
    scipy.sparse.save_npz(tmp_path / "a.npz", sparse)
    scipy.io.savemat(tmp_path / "a.mat", {"A": sparse})
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read(path).toarray(), MATRIX)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [
        ("symmetric", [[1.0, 2], [2, 3]]),
        ("skew-symmetric", [[0.0, 2], [-2, 0]]),
        ("hermitian", [[1, 2j], [-2j, 3]]),
    ],
)
def test_a_triangle_stands_for_its_matrix(tmp_path, kind, symmetry, matrix):
    scipy.io.mmwrite(tmp_path / "a.mtx", kind(np.array(matrix)), symmetry=symmetry)
    assert read_dense(Source(tmp_path / "a.mtx")).tolist() == matrix


def test_picking_a_variable_from_a_file_with_a_colon_in_its_name(tmp_path):
    path = tmp_path / "run 12:30.mat"
    scipy.io.savemat(path, {"NIR": MATRIX.astype(np.float32), "y": [1, 2], "s": {"a": 1}})
    np.testing.assert_array_equal(read(f"{path}:NIR"), MATRIX, strict=True)
    with pytest.raises(LookupError, match=r"\['NIR', 'y', 's'\]. Pick one"):
        read(path)
    with pytest.raises(LookupError, match="Did you mean 'NIR'"):
        read(f"{path}:nir")
    with pytest.raises(LookupError, match=r"fields \['a'\].*FILE:s\.a"):
        read(f"{path}:s")


def test_fields_of_structs(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"s": {"run": {"X": scipy.sparse.csc_array(MATRIX)}, "y": MATRIX}})
    np.testing.assert_array_equal(read(f"{path}:s.y"), MATRIX)
    np.testing.assert_array_equal(read(f"{path}:s.run.X").toarray(), MATRIX)
    with pytest.raises(LookupError, match="Did you mean 'run'"):
        read(f"{path}:s.rn")


def mat_element(kind, data):
    return struct.pack("2i", kind, len(data)) + data + bytes(-len(data) % 8)


def test_a_workspace_that_also_holds_a_table(tmp_path):
    sound = mat_claiming(MATRIX.shape)
    flags = mat_element(6, struct.pack("2i", 17, 0))
    words = b"".join(mat_element(1, word) for word in (b"T", b"MCOS", b"table"))
    (tmp_path / "a.mat").write_bytes(sound + mat_element(14, flags + words + sound[128:]))
    np.testing.assert_array_equal(read(tmp_path / "a.mat:A"), MATRIX)
    with pytest.raises(ValueError, match=r"table2array\(T\)"):
        read(tmp_path / "a.mat:T")


def test_labels_from_a_cell_array_and_numeric_labels_from_text(tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"g": np.array(["ab", "ab", "c"], dtype=object)})
    assert read_labels(Source(tmp_path / "g.mat"), 3).tolist() == ["ab", "ab", "c"]
    (tmp_path / "g.txt").write_text("10\n10\n9\n")
    assert read_labels(Source(tmp_path / "g.txt"), 3).tolist() == [10, 10, 9]


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", np.array([Trap()]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="pickled"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def npy_claiming(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + bytes(16)


def npz_claiming(shape):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("a.npy", npy_claiming(shape))
    return stream.getvalue()


def mat_claiming(shape):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"A": MATRIX})
    return stream.getvalue().replace(struct.pack("2i", *MATRIX.shape), struct.pack("2i", *shape))


def mtx(layout, body, symmetry="general"):
    return f"%%MatrixMarket matrix {layout} real {symmetry}\n{body}".encode()


HUGE = (10**9, 10**9)
REFUSED = {
    "huge.npy": (npy_claiming(HUGE), "claims the shape .* GiB"),
    "short.npy": (npy_claiming((1000, 1000)), "claims the shape .* only 144 bytes"),
    "huge.npz": (npz_claiming(HUGE), "claims the shape .* GiB"),
    "huge.mat": (mat_claiming(HUGE), "claims the shape .* GiB"),
    "huge.mtx": (mtx("array", "1000000000 1000000000\n1\n"), "claims the shape .* GiB"),
    "wide.mtx": (mtx("coordinate", "2 10000000000000 1\n1 1 1\n"), "claims the shape .* GiB"),
    "short.mtx": (mtx("coordinate", "9000 9000 1000000\n1 1 1\n"), "claims 1,000,000 entries"),
    "comma.mtx": (mtx("coordinate", "2 2 1\n1 1 1,5\n"), "line 3: '1 1 1,5'"),
    "half.mtx": (mtx("array", "2 2\n4\n\n1\n", "symmetric"), "claims 3 entries, but it has 2"),
    "skew.mtx": (mtx("array", "3 3\n4\n1\n", "skew-symmetric"), "claims 3 entries"),
    "both.mtx": (mtx("coordinate", "2 2 2\n1 2 5\n2 1 5\n", "symmetric"), "an entry twice"),
    "gap.mtx": (mtx("array", "2 1\n4\nNaN\n"), "row 2, column 1 is nan"),
    "outside.mtx": (mtx("coordinate", "2 2 1\n3 1 1\n"), "Line 3"),
    "new.mat": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "damaged"),
    "cut.mat": (mat_claiming(MATRIX.shape)[:-9], "damaged"),
    "empty.npz": (b"", "damaged"),
    "book.xlsx": (b"PK", "damaged"),
    "hole.csv": (b"a,b\n1.5,2\n3,\n", "line 3"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_file(tmp_path, name):
    data, message = REFUSED[name]
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read(tmp_path / name)


def test_nan_and_indices_out_of_range_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", [[1, 2], [3, np.nan]])
    with pytest.raises(ValueError, match="row 2, column 2 is nan"):
        read(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", format="csr", shape=(1, 2), data=[1], indices=[9], indptr=[0, 1])
    with pytest.raises(ValueError, match=r"a\.npz: .*ind"):
        read(tmp_path / "a.npz")


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced only on Linux")
def test_the_limit_of_ulimit_is_heeded(tmp_path):
    (tmp_path / "y.mat").write_bytes(mat_claiming((25_000, 25_000)))
    command = 'ulimit -v 3145728; OPENBLAS_NUM_THREADS=1 "$0" -m admmkit solve "$@"'
    arguments = ["--y", tmp_path / "y.mat", "--formulation", "lasso"]
    done = subprocess.run(
        ["sh", "-c", command, sys.executable, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "(25000, 25000), which needs about 4.7 GiB" in done.stderr


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), writing.atomically(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_crashes_scipy_is_bad_input(tmp_path):
    sound = mat_claiming(MATRIX.shape)
    doubles, unknown = (struct.pack("2i", code, MATRIX.nbytes) for code in (9, 0))
    (tmp_path / "y.mat").write_bytes(sound.replace(doubles, unknown))
    command = [sys.executable, "-m", "admmkit", "solve", "--y", "y.mat", "--formulation", "lasso"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("admmkit: error: y.mat: ")
    assert "damaged" in done.stderr


def in_a_pool(function, argument):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, [argument])


def in_joblib(function, argument):
    return joblib.Parallel(2, backend="loky")([joblib.delayed(function)(argument)])[0]


@pytest.mark.parametrize("call", [in_a_pool, in_joblib])
def test_the_command_works_inside_a_worker(tmp_path, call):
    scipy.io.savemat(y := tmp_path / "y.mat", {"y": [3.0, -2.0]})
    words = ["solve", "--y", y, "--penalty", "l1(1)", "--progress", "--out", tmp_path / "x.npy"]
    assert call(main, list(map(str, words))) == 0
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), [2, -1], atol=1e-4)


@pytest.mark.parametrize("forks", sorted({False, sys.platform == "linux"}))
def test_a_process_of_its_own_gives_back_a_value_an_error_or_its_crash(monkeypatch, forks):
    monkeypatch.setattr(guards, "_FORKS", forks)
    assert guards.in_own_process(os.getpid) != os.getpid()
    with pytest.raises(ZeroDivisionError):
        guards.in_own_process(divmod, 1, 0)
    with pytest.raises(ValueError, match="crashed"):
        guards.in_own_process(os._exit, 1)
