"""R's objects keep their numbers, names and levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from pytest import approx

from admmkit.cli.files.reading import Files, Source

X = np.array([[1, 0.5], [2, 1.5], [3, 0.25], [0.5, 2.125]])
Y = X @ [2, 3]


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


def r_words(*words, **attributes):
    strings = ["9 -1" if word is None else f"262153 {len(word)} {word}" for word in words]
    return r_vector(16, strings, attributes)


def r_attributes(attributes):
    pairs = (f"1026 1 262153 {len(name)} {name} {value}" for name, value in attributes.items())
    return " ".join([*pairs, NULL])


def r_vector(kind, values, attributes=None):
    body = f"{len(values)} {' '.join(map(str, values))}"
    return f"{kind + 768} {body} {r_attributes(attributes)}" if attributes else f"{kind} {body}"


def write_r(name, text):
    start = "RDA2 " if str(name).endswith(".RData") else ""
    Path(name).write_text("\n".join(f"{start}A 2 262400 131840 {text}".split()) + "\n")


def read_r_text(folder, text):
    write_r(folder / "a.rds", text)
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


def r_factor(*words, **attributes):
    levels = list(dict.fromkeys(words))
    attributes |= {"levels": r_words(*levels), "class": r_words("factor")}
    return r_vector(INTEGERS, [levels.index(word) + 1 for word in words], attributes)


def r_short_form(form, state):
    return f"238 2 1 262153 {len(form)} {form} {NULL} {state} {NULL}"


@pytest.mark.parametrize("form", ["compact_intseq", "compact_realseq"])
@pytest.mark.parametrize(("state", "right"), [([3, 1, -1], [1, 0, -1]), ([2, 4, 1], [4, 5])])
def test_a_sequence_in_its_short_form(command, form, state, right):
    write_r("y.rds", r_short_form(form, r_vector(REALS, state)))
    assert command("--y y.rds L0")["x"] == right


@pytest.mark.parametrize(
    "levels", ["4 6 10", "5-9 10-14 15-19", "2020-01 2020-02 2020-03", "EU NA SA"]
)
def test_a_factor_is_one_whatever_its_levels_look_like(command, levels):
    levels = levels.split()
    factor = pd.Categorical([*levels, *levels, None], [*levels, "unused"])
    rdata.write_rds("d.rds", pd.DataFrame({"g": factor, "y": [1.0, 7, 2] * 2 + [50]}))
    assert "line 7, column 'g'" in command("--phi d.rds --y d.rds:y L0", 2)
    summary = command("--phi d.rds --y d.rds:y L0 --names --skip-missing")
    assert summary["x"] == approx([1, 7, 2]) and summary["names"] == [f"g={k}" for k in levels]


def test_a_factor_of_numbers_is_classes_and_never_a_measurement(command):
    write_r("y.rds", r_factor("9", "10", "10", "10"))
    assert "is a factor, where numbers are needed" in command("--y y.rds L0", 2)
    x = command("--phi X.csv --y y.rds --loss logistic L0 --tol 1e-10", X="1 / 1 / 1 / 1")["x"]
    assert x == approx([np.log(3)], 1e-3)


@pytest.mark.parametrize("make", [r_words, r_factor])
def test_named_classes_are_paired_by_name(command, make):
    write_r("y.rds", make("yes", "no", "no", "no", names=r_words(*"dcba")))
    model = "--phi X.csv --y y.rds --loss logistic L0 --tol 1e-10"
    assert command(model, X=",dose / a,-1 / b,-1 / c,1 / d,1")["x"] == approx([np.log(3)], 1e-3)
    assert "has 'e', which y.rds lacks" in command(model, 2, X=",dose / a,-1 / b,-1 / c,1 / e,1")


@pytest.mark.parametrize("make", [r_words, r_factor])
def test_named_groups_are_paired_by_name_or_refused(command, make):
    model = "--y y.csv --penalty group-l2(1,g.rds) --tol 1e-12"
    write_r("g.rds", make("u", "u", "v", "v", names=r_words(*"acbd")))
    x = command(model, y=",y / a,3 / b,0.6 / c,4 / d,0.6")["x"]
    assert x == approx([2.4, 0, 3.2, 0], abs=1e-5)
    for names in ("acbe", "acbb"):
        write_r("g.rds", make("u", "u", "v", "v", names=r_words(*names)))
        assert "has 'd', which g.rds lacks" in command(model, 2)
    write_r("g.rds", r_words("u", "u", None, "v"))
    assert "label is missing" in command(model, 2)


def test_a_missing_word_is_a_gap(command):
    write_r("y.rds", r_words("b", "b", None, "a", "b"))
    model = "--phi X.csv --y y.rds --loss logistic L0 --tol 1e-10"
    assert "--skip-missing" in command(model, 2, X="1 / 1 / 1 / 1 / 1")
    assert command(f"{model} --skip-missing")["x"] == approx([np.log(3)], 1e-3)


def test_other_objects_do_not_spoil_a_workspace(command):
    counts = {"dim": r_vector(INTEGERS, [2]), "dimnames": r_vector(LIST, [r_words("a", "b")])}
    objects = {f"n{k}": r_vector(REALS, [k]) for k in range(1100)} | {
        "f": f"1027 253 {NULL} {r_vector(REALS, [1])}",
        "promise": f"1029 250 252 {NULL}",
        "twice": r_vector(LIST, [r_vector(REALS, [1])] * 2, {"names": r_words("a", "a")}),
        "counts": r_vector(INTEGERS, [3, 5], counts | {"class": r_words("table")}),
    }
    write_r("w.RData", r_attributes(objects))
    summary = command("--y w.RData:counts L0 --names")
    assert summary["x"] == [3, 5] and summary["names"] == ["a", "b"]
    assert "no vector" in command("--y w.RData:f L0", 2)
    assert "comes twice" in command("--y w.RData:twice:a L0", 2)


def test_a_vector_that_is_cut_short(command):
    rdata.write_rds("y.rds", Y, compression=None)
    assert command("--y y.rds L0")["x"] == Y.tolist()
    Path("y.rds").write_bytes(Path("y.rds").read_bytes()[:-8])
    assert "ends before its vector does" in command("--y y.rds L0", 2)
