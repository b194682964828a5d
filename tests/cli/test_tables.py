"""Tables with names, factors, classes and gaps give the right x, or a message with the remedy."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from pytest import approx

# y = 2a + 3b
X = ",a,b / s1,1,0.5 / s2,2,1.5 / s3,3,0.25 / s4,0.5,2"
SHUFFLED = ",y / s2,8.5 / s4,7 / s3,6.75 / s1,3.5"
BOTH = "--phi X.csv --y y.csv L0"
ONE = "--phi t.csv --y t.csv:y"


def test_rows_are_paired_by_name(command):
    summary = command(BOTH, X=X, y=SHUFFLED)
    assert summary["x"] == approx([2, 3])
    assert "4 x 2; header on line 1; row names from the first" in summary["read"][0]
    assert "columns 'a', 'b'" in summary["read"][0] and "by name" in summary["read"][1]
    in_order = command(BOTH, y="8.5 / 7 / 6.75 / 3.5")["x"]
    assert command(f"{BOTH} --pair-by position", y=SHUFFLED)["x"] == in_order != approx([2, 3])


def test_names_that_do_not_match_are_refused(command):
    error = command(BOTH, 2, X=X, y=SHUFFLED.replace("s4", "S4"))
    assert "X.csv has 's4', which y.csv lacks" in error and "--pair-by position" in error
    assert "'s1' repeats" in command(BOTH, 2, X=X.replace("s4", "s1"), y=SHUFFLED.replace("4", "1"))


def test_row_numbers_are_names_only_on_request(command):
    numbered = {"X": X.replace("s", ""), "y": SHUFFLED.replace("s", "")}
    assert "--pair-by name" in command(BOTH, 2, **numbered)
    assert command(f"{BOTH} --pair-by name")["x"] == approx([2, 3])
    assert command(BOTH, y=",y / 0,3.5 / 1,8.5 / 2,6.75 / 3,7")["x"] == approx([2, 3])


def test_a_column_of_identifiers_pairs_the_rows(command):
    files = {"X": "id" + X.replace("s", "10"), "y": "id" + SHUFFLED.replace("s", "10")}
    assert command("--phi X.csv:a,b --y y.csv:y L0", **files)["x"] == approx([2, 3])


def test_weights_of_the_loss_follow_the_names(command):
    weighted, spoilt = f"{BOTH} --loss-set weights=w.csv", SHUFFLED.replace("8.5", "99")
    assert command(weighted, X=X, y=spoilt, w=",w / s4,1 / s3,1 / s2,0 / s1,1")["x"] == approx(
        [2, 3]
    )
    assert "open which one weights follows" in command(weighted, 2, w="1 / 0 / 1 / 1")


def test_weights_follow_the_names_of_phi_where_y_has_only_numbers(command):
    files = {"X": X, "y": ",y / 1,3.5 / 2,99 / 3,6.75 / 4,7", "w": ",w / s4,1 / s3,1 / s2,0 / s1,1"}
    assert command(f"{BOTH} --loss-set weights=w.csv", **files)["x"] == approx([2, 3])


GENES = {"X": "g1,g2,g3,g4 / 1,0,0,0 / 0,1,0,0 / 0,0,1,0 / 0,0,0,1", "y": "3 / 0.6 / 4 / 0.6"}
GROUPED = "--phi X.csv --y y.csv --tol 1e-12 --formulation g-lasso --set groups=g.csv"


@pytest.mark.parametrize(
    ("labels", "column"),
    [
        ("gene,set / g1,A / g3,A / g2,B / g4,B", ":set"),
        ("g1,A / g3,A / g2,B / g4,B", ""),
        ("set,gene / A,g1 / C,g9 / A,g3 / B,g2 / B,g4", ":set"),
        ("g3,g1,g2,g4 / A,A,B,B", ""),
    ],
)
def test_group_labels_follow_the_names(command, labels, column):
    summary = command(f"{GROUPED}{column} --set lambda_g=1", g=labels, **GENES)
    assert summary["x"] == approx([2.4, 0, 3.2, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("gene,set / g1,A / g3,A / g2,B / G4,B", "has 'g4', which g.csv:set lacks"),
        ("gene,set / g1,A / g3,A / g2,B / g4,B / g1,B", "lines 2 and 6 both give 'g1' a group"),
    ],
)
def test_group_labels_for_other_names_are_refused(command, labels, message):
    assert message in command(f"{GROUPED}:set --set lambda_g=1", 2, g=labels, **GENES)


def test_weights_of_the_penalty_follow_the_names(command):
    files = GENES | {"g": "A / B / A / B", "w": "set,w / B,0 / A,2.5"}
    assert command(f"{GROUPED} --set lambda_g=w.csv", **files)["x"] == approx(
        [1.5, 0.6, 2, 0.6], 1e-4
    )
    lasso = "--phi X.csv --y y.csv --formulation lasso --set lambda_e=w.csv"
    assert command(lasso, w="g4,g3,g2,g1 / 0,1,9,2")["x"] == approx([1, 0, 3, 0.6], 1e-3)


def test_labels_that_differ_only_in_case(command):
    summary = command(f"{GROUPED} --set lambda_g=1", g="set / Body / b / body / b", **GENES)
    assert "'Body' and 'body' are read as two groups" in summary["err"]


def test_y_cannot_predict_itself(command):
    table = "a,b,y / 1,0.5,3.5 / 2,1.5,8.5 / 3,0.25,6.75"
    assert "cannot be a predictor" in command("--phi t.csv:a..y --y t.csv:y L0", 2, t=table)
    assert "'y' is y itself" in command("--phi t.csv --y copy.csv:y L0", 2, copy=table)
    assert "is y itself" in command("--phi t.csv --y v.csv L0", v="3.5 / 8.5 / 6.75")["err"]


def test_a_column_of_weights_is_no_predictor(command):
    table = "a,w,b,y / 1,1,0.5,3.5 / 2,2,1.5,8.5 / 3,1,0.25,6.75 / 1,0,1,50"
    assert command(f"{ONE} L0 --loss-set weights=t.csv:w", t=table)["x"] == approx([2, 3])


def test_a_factor_in_the_first_column(command):
    table = "sex,dose,y / M,1,12 / F,1,2 / M,2,14 / F,2,4 / M,3,16 / F,3,6"
    summary = command(f"{ONE} L0 --intercept", t=table)
    assert summary["x"] == approx([10, 2]) and "'M' against 'F'" in summary["read"][0]
    assert command(f"{ONE} L0")["x"] == approx([0, 10, 2], abs=1e-6)
    assert command("--y t.csv:2 L0")["x"] == [12, 2, 14, 4, 16, 6]


@pytest.mark.parametrize("groups", ["", "--set groups=g.csv"])
def test_the_levels_of_a_factor_form_one_group(command, groups):
    table = "z,diet,y / 1,none,3 / -1,none,3 / 0,rich,4 / 0,rich,4"
    model = f"--formulation g-lasso --set lambda_g=2 --tol 1e-12 {groups}"
    summary = command(f"{ONE} {model}", t=table, g="name,group / diet,1 / z,2")
    assert summary["x"] == approx([0, 2.4, 3.2], abs=1e-5)


@pytest.mark.parametrize(
    "labels",
    ["no / yes / no / yes / yes", "sick / no / yes / no / yes / yes", "1 / 2 / 1 / 2 / 2",
     '"","x" / "1","no" / "2","yes" / "3","no" / "4","yes" / "5","yes"'],
)  # fmt: skip
def test_any_two_labels_are_classes(command, labels):
    model = "--phi X.csv --y y.csv --loss logistic --formulation lasso --set lambda_e=0.1"
    expected = command(model, X="-1 / 2 / 0.5 / 1 / -0.5", y="0 / 1 / 0 / 1 / 1")["x"]
    summary = command(model, y=labels)
    assert summary["x"] == expected and expected[0] > 0 and "is 1 and" in summary["read"][1]


def test_words_need_a_loss_for_classes(command):
    assert "--loss logistic" in command(f"{ONE} L0", 2, t="a,y / 1,no / 2,yes / 3,no")


SMOOTH = "--formulation f-lasso --set lambda_e=0 --set lambda_f=0.1 --tol 1e-10"


@pytest.mark.parametrize(
    ("series", "request_"),
    [
        ("day,y / Mon,1 / Tue,NA / Wed,1 / Thu,5", "--skip-missing"),
        ("day,y / Mon,1 / Tue,NA / Wed,1 / Thu,5", "--loss-set weights=[1,0,1,1]"),
        ("y / 1 /  / 1 / 5", "--skip-missing"),
    ],
)
def test_a_gap_is_a_row_of_zero_weight(command, series, request_):
    summary = command(f"--y y.csv {SMOOTH} {request_}", y=series)
    assert summary["x"] == approx([1.05, 1.05, 1.05, 4.9], 1e-4) and "1 of 4" in summary["read"][1]


def test_a_gap_is_refused_by_its_own_line(command):
    error = command(BOTH, 2, X=X, y=SHUFFLED.replace("8.5", ""))
    assert "y.csv: line 2, column 'y': the cell is empty" in error and "--skip-missing" in error
    assert "line 2" in command(f"{BOTH} --loss-set weights=[1,1,1,1] --pair-by position", 2)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
def test_a_gap_in_phi(command, kind):
    scipy.io.savemat("X.mat", {"X": kind([[1, 0], [7, np.nan], [0, 1]])})
    arguments = "--phi X.mat --y y.csv L0"
    assert "X.mat: row 2, column 2 is nan" in command(arguments, 2, y="2 / 50 / 3")
    assert command(f"{arguments} --skip-missing")["x"] == approx([2, 3])


def test_a_level_with_a_stray_stop_is_pointed_out(command):
    table = "site,y / north.,1 / south,2 / north,1 / south,2 / north,1 / south,2"
    assert "'north' and 'north.' are read as two levels" in command(f"{ONE} L0", t=table)["err"]


@pytest.mark.parametrize("groups", ["", ",g.csv"])
def test_a_group_takes_in_every_class(command, groups):
    table = "z,diet,y / 1,u,a / 2,v,a / -1,u,b / -2,v,b / 0,u,c / 0.5,v,c / 1,u,a"
    model = f"{ONE} --loss multinomial --tol 1e-10 --penalty"
    x = command(f"{model} group-l2(1{groups})", t=table, g="name,group / diet,1 / z,2")["x"]
    stated = command(f"{model} group-l2(1,[[0,1,2],[3,4,5,6,7,8]])")["x"]
    assert x == approx(np.array(stated), abs=1e-4) and any(x[0]) and not np.any(x[1:])


SPECTRUM = "400 1.5 / 401 0.5 / 402 4"


@pytest.mark.parametrize("end", [">>>>>End Data<<<<<", "[EndOfFile]", " / End of the scan / Bye"])
@pytest.mark.parametrize("delimiter", " ;")
def test_words_below_the_numbers_end_the_table(command, end, delimiter):
    lines = "".join(f"{400 + k}{delimiter}{k % 3}.5 / " for k in range(9))
    summary = command("--y t.csv:2 L0", t=lines + end)
    assert summary["x"] == [0.5, 1.5, 2.5] * 3 and "taken to end above line" in summary["err"]


@pytest.mark.parametrize(
    ("text", "line", "rows"),
    [
        (f"{SPECTRUM} / : 5", 4, "..3"),
        (f"Pixels 3 / {SPECTRUM}", 1, "2.."),
        (f"{SPECTRUM} / Checked at 12 by Ann", 4, "y=1..3"),
        (f"Lamp{200 * chr(0)} / {SPECTRUM}", 1, "2..4"),
        (SPECTRUM.replace("401", "Next scan / 401"), 2, "1,3.."),
    ],
    ids=range(5),
)
def test_an_unclear_line_is_refused_until_the_rows_are_named(command, text, line, rows):
    error = command("--y t.csv:2 L0", 2, t=text)
    assert f"t.csv: line {line}" in error and "--rows" in error
    summary = command(f"--y t.csv:2 L0 --rows {rows}")
    assert summary["x"] == [1.5, 0.5, 4] and not summary["err"]


def test_named_rows_serve_every_column_and_keep_their_numbers(command):
    table = "a,w,y / 9,9,9 / 1,1,2 / 2,1,4 / 3,0,1 / 4,1,NA"
    assert command(f"{ONE} L0 --loss-set weights=t.csv:w --rows y=1,3..5", t=table)["x"] == approx(
        [2]
    )
    assert "line 6, column 'y'" in command(f"{ONE} L0 --rows 1,3..", 2)
    assert command("--y v.csv L0 --rows 1,3,5 --skip-missing", v="v / 1 / 2 / 3 / 4")["x"] == [2, 4]


@pytest.mark.parametrize("rows", ["0..3", "5..2", "1-3", "x=1..3", "phi=1", "1 --rows 2", "''"])
def test_rows_that_name_no_lines(command, rows):
    assert "--rows" in command(f"--y t.csv L0 --rows {rows}", 2, t="1 / 2")


def test_rows_are_never_ignored(command):
    np.save("y.npy", [1.0, 2.0])
    assert "--rows is for text and sheets" in command("--y y.npy L0 --rows 1", 2)
