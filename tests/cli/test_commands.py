import json
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import admmkit as ak
from admmkit.cli import demo, main

TIME = np.linspace(0, 1, 30)
PNG = b"\x89PNG"
FILES = "--phi data.mat:Phi --y y.csv:y"
LASSO = "--formulation lasso --set lambda_e=2"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    Phi = (1 + rng.standard_normal((30, 12))) * (rng.random((30, 12)) < 0.7)
    y = Phi @ np.repeat([0, 2, 0], 4) + 5 + 0.1 * rng.standard_normal(30)
    scipy.io.savemat("data.mat", {"Phi": Phi, "sparse": scipy.sparse.csc_array(Phi), "T": Phi.T})
    np.savetxt("y.csv", np.c_[TIME, y], delimiter=",", header="time,y", comments="")
    return Phi, y


@pytest.fixture
def solve(capsys):
    def solve(arguments, status=0):
        assert main(["solve", "--json", *arguments.split()]) == status
        return json.loads(capsys.readouterr().out)

    return solve


def optimum(objective):
    return cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    ("groups", "members"),
    [
        ("groups=4", [range(4), range(4, 8), range(8, 12)]),
        ("groups=6 --set overlap=3", [range(6), range(3, 9), range(6, 12)]),
        ("groups=labels.txt", [range(0, 12, 2), range(1, 12, 2)]),
        ("groups=[[0,5],[5,6,7]]", [[0, 5], [5, 6, 7]]),
    ],
)
def test_the_file_written_is_the_minimiser(data, solve, groups, members):
    Phi, y = data
    Path("labels.txt").write_text("parity\n" + "even\nodd\n" * 6)
    model = f"--formulation lgf-lasso --set lambda_g=5 --set lambda_f=3 --set {groups}"
    summary = solve(f"{FILES} {model} --out x.csv")

    x = cp.Variable(12)
    norms = sum(cp.norm(x[list(group)]) for group in members)
    objective = cp.sum_squares(Phi @ x - y) / 2 + 5 * norms + 3 * cp.norm1(cp.diff(x))
    assert summary["objective"] == pytest.approx(optimum(objective), rel=1e-6)
    x.value = np.loadtxt("x.csv")
    assert objective.value == pytest.approx(summary["objective"], rel=1e-12)


@pytest.mark.parametrize("variable", ["Phi", "sparse"])
@pytest.mark.parametrize(
    ("loss", "value"),
    [
        ("squared", lambda r: cp.sum_squares(r) / 2),
        ("squared --loss-set weights=y.csv:time", lambda r: TIME @ cp.square(r) / 2),
        ("huber --loss-set delta=0.1", lambda r: cp.sum(cp.huber(r, 0.1)) / 2),
    ],
)
def test_the_intercept_is_free(data, solve, variable, loss, value):
    Phi, y = data
    model = "--formulation f-lasso --set lambda_e=0.5 --set lambda_f=0.2"
    summary = solve(f"--phi data.mat:{variable} --y y.csv:y {model} --intercept --loss {loss}")

    x, b = cp.Variable(12), cp.Variable()
    objective = value(Phi @ x + b - y) + 0.5 * cp.norm1(x) + 0.2 * cp.norm1(cp.diff(x))
    best = optimum(objective)
    zeros = np.abs(x.value) < 1e-6
    x.value, b.value = np.array(summary["x"]), summary["intercept"]
    assert objective.value == pytest.approx(best, rel=1e-6)
    assert zeros.any() and not x.value[zeros].any()


def test_without_phi_it_denoises_to_standard_output(capsys):
    Path("signal.txt").write_text("3 -1 -4.5\n")
    assert main(f"solve --y signal.txt {LASSO} --plot x.png".split()) == 0
    printed = capsys.readouterr()
    assert list(map(float, printed.out.split())) == pytest.approx([1, 0, -2.5])
    assert "converged     yes" in printed.err
    assert Path("x.png").read_bytes().startswith(PNG)


def test_complex_numbers_in_json(solve):
    Path("signal.txt").write_text("3+4i\n1\n")
    x = solve(f"--y signal.txt {LASSO}")["x"]
    assert x[0] == pytest.approx({"real": 1.8, "imag": 2.4})


def test_y_is_left_out_of_a_table_that_holds_both(data, solve):
    names = ",".join(["y", *"abcdefghijkl"])
    np.savetxt("all.csv", np.c_[data[1], data[0]], delimiter=",", header=names)
    together = solve(f"--phi all.csv --y all.csv:y {LASSO}")
    assert together["x"] == pytest.approx(solve(f"{FILES} {LASSO}")["x"], abs=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber --loss-set delta=1"])
def test_tuning_needs_no_weights_and_reports_those_it_chose(solve, loss):
    model = f"{FILES} --formulation g-lasso --set groups=4 --intercept --loss {loss}"
    tuned = solve(f"{model} --tune")
    assert tuned["x"] == pytest.approx(np.repeat([0, 2, 0], 4), abs=0.1)
    weight = tuned["penalty"].removeprefix("GroupL2(").partition(",")[0]
    again = solve(f"{model} --set lambda_g={weight}")
    assert again["objective"] == pytest.approx(tuned["objective"], rel=2e-6)


def test_an_unfinished_solve_has_its_own_exit_code(solve):
    model = "--formulation lgf-lasso --set lambda_g=5 --set lambda_f=3 --set groups=4"
    summary = solve(f"{FILES} {model} --set overlap=2 --max-iter 1 --out x.npy", status=3)
    assert not summary["converged"]
    assert np.load("x.npy").shape == (12,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"--y nowhere.csv:y {LASSO}", "no such file"),
        (f"--y y.csv {LASSO}", "'time', 'y'. Pick one"),
        (f"--phi data.mat:T --y y.csv:y {LASSO}", "transposed"),
        (f"{FILES} --formulation laso", "Did you mean 'lasso'"),
        (f"{FILES} --formulation lasso", "needs a value for lambda_e"),
        (f"{FILES} --formulation lasso --set lambda_e=0,5", "decimal point"),
        (f"{FILES} --formulation lasso --set lambda_e=-1", "non-negative"),
        (f"{FILES} --formulation lasso --set lambda_e=w.csv", "w.csv: there is no such file"),
        (f"{FILES} {LASSO} --set lambda_e=1", "twice"),
        (f"{FILES} {LASSO} --loss huber", "delta"),
        (f"{FILES} {LASSO} --intercept --loss-set weights=[1,2]", "one weight for each row"),
        (f"{FILES} {LASSO} --out x.xlsx", "must end in"),
        (f"{FILES} {LASSO} --out no/x.csv", "does not exist"),
        (f"{FILES} {LASSO} --out ./y.csv", "is an input"),
        (f"{FILES} {LASSO} --out link.mat", "is an input"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(capsys, arguments, message):
    Path("link.mat").symlink_to("data.mat")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["solve", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("arguments", ["solve --help", "--version"])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "admmkit", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "admmkit" in done.stdout and "argparse" in imported
    assert not imported & {"pylops", "numba", "scipy", "numpy"}


def test_the_demo_ranks_the_methods_and_draws_two_figures(monkeypatch, capsys):
    monkeypatch.setattr(demo, "RATIOS", (0.4, 0.5))
    monkeypatch.setattr(demo, "TABLE_RATIOS", (0.5,))
    assert main(["demo", "--out", "figures"]) == 0
    lines = capsys.readouterr().out.splitlines()
    sgf, lgf, group, refit, tuned, reweighted = (
        float(next(line for line in lines if line.startswith(method)).split()[-1])
        for method in (demo.SGF, demo.LGF, demo.GROUP, demo.REFIT, demo.TUNED, demo.REWEIGHTED)
    )
    assert [sgf, lgf, group] == pytest.approx([18, 35, 55], rel=0.25)
    assert refit < sgf / 3 and tuned < sgf / 10 and reweighted < sgf / 4
    for name in ("reconstruction.png", "mse.png"):
        assert Path("figures", name).read_bytes().startswith(PNG)


def test_a_header_of_wavelengths(data, solve, capsys):
    names = ",".join(str(900 + k**2) for k in range(13))
    np.savetxt("all.csv", np.c_[data[1], data[0]], delimiter=",", header=names, comments="")
    apart = f"--phi all.csv:2..13 --y y.csv:y {LASSO}"
    assert main(["solve", *apart.split()]) == 2
    assert "wavelengths, it was read as data: add --header phi" in capsys.readouterr().err
    expected = pytest.approx(solve(f"{FILES} {LASSO}")["x"])
    assert solve(f"{apart} --header phi")["x"] == expected
    assert solve(f"--phi all.csv --y all.csv:900 {LASSO} --header phi")["x"] == expected


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
@pytest.mark.parametrize("tune", ["", "--tune"])
def test_a_complex_intercept(data, solve, kind, tune):
    Phi, y = data[0] + 1j * data[0][::-1], data[1] + 3j
    scipy.io.savemat("complex.mat", {"Phi": kind(Phi), "y": y})
    solve(f"--phi complex.mat:Phi --y complex.mat:y {LASSO} --intercept {tune} --out x.npz")
    with np.load("x.npz") as fit:
        assert fit["x"].any()
        assert fit["intercept"] == pytest.approx(np.mean(y - Phi @ fit["x"]), rel=1e-3)


def test_each_fold_fits_its_own_intercept(data, solve):
    Phi, y = data
    penalty = ak.L1(2.0) @ np.eye(12, 13)
    expected = ak.cross_validate(np.c_[Phi, np.ones(30)], y, penalty, tol=1e-9).result.x
    summary = solve(f"{FILES} {LASSO} --tune --intercept --tol 1e-9")
    assert [*summary["x"], summary["intercept"]] == pytest.approx(expected, abs=1e-3)


def test_a_file_that_is_read_twice_warns_once(capsys):
    Path("all.csv").write_text("900,902,904,906\n0.1,0.5,0.2,0.3\n0.7,0.1,0.2,0.9\n")
    assert main(["solve", *f"--phi all.csv --y all.csv:1 {LASSO}".split()]) == 0
    assert capsys.readouterr().err.count("--header phi") == 1
