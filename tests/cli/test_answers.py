"""Names in the output, the figure, and what the summary says of the answer."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from pytest import approx

import admmkit as ak
from admmkit import plotting

# y = 1 + 2·(first column) + 3·(second)
TABLE = 'id,=1+1,"b, ""big""",y / s1,1,0.5,4.5 / s2,2,1.5,9.5 / s3,3,0.25,7.75 / s4,0,1,4'
NAMES = ["=1+1", 'b, "big"']
FIT = "--phi t.csv --y t.csv:y L0 --intercept"


@pytest.mark.parametrize(("suffix", "delimiter"), [(".csv", ","), (".tsv", "\t"), (".txt", " ")])
def test_names_in_text_are_never_formulas(command, suffix, delimiter):
    command(f"{FIT} --names --out x{suffix}", t=TABLE)
    header, *rows = csv.reader(Path(f"x{suffix}").read_text().splitlines(), delimiter=delimiter)
    assert header == ["name", "x"]
    assert {name: float(x) for name, x in rows} == approx(
        {"'=1+1": 2, NAMES[1]: 3, "(intercept)": 1}
    )


def test_names_in_other_formats_and_only_on_request(command):
    assert command(f"{FIT} --names --out x.npz", t=TABLE)["names"] == NAMES
    with np.load("x.npz") as saved:
        assert saved["names"].tolist() == NAMES
    command(f"{FIT} --names --out x.mat")
    assert scipy.io.loadmat("x.mat", squeeze_me=True)["names"].tolist() == NAMES
    assert "names" not in command(f"{FIT} --out x.csv")
    assert np.loadtxt("x.csv") == approx([2, 3])


def test_a_denoised_series_keeps_the_names_of_its_rows(command):
    command("--y t.csv:u,v L0 --names --out x.csv", t="day,u,v / Mon,1,2 / Tue,3,4")
    assert Path("x.csv").read_text() == '"name","u","v"\n"Mon",1.0,2.0\n"Tue",3.0,4.0\n'


def test_what_cannot_be_written_is_refused_first(command):
    assert "have no names" in command("--y y.csv L0 --names", 2, y="1 / 2")
    assert "can hold them" in command(f"{FIT} --names --out x.npy", 2, t=TABLE)
    assert "different names" in command("--y y.csv L0 --out x.png --plot ./x.png", 2)


def test_named_coefficients_are_drawn_as_bars(command, monkeypatch):
    draw, drawn = plotting.plot_coefficients, []
    monkeypatch.setattr(
        plotting, "plot_coefficients", lambda *a, **k: drawn.append(draw(*a, **k)) or drawn[0]
    )
    command(f"{FIT} --plot x.svg", t=TABLE)
    assert [bar.get_width() for bar in drawn[0].patches] == approx([2, 3])
    assert "=1+1" in Path("x.svg").read_text()


@pytest.fixture
def problem(command, rng):
    Phi = rng.standard_normal((200, 12))
    y = Phi @ np.repeat([0, 2, 0], 4) + 0.5 * rng.standard_normal(200)
    np.savez("d.npz", Phi=Phi, y=y)
    return Phi, y


DATA = "--phi d.npz:Phi --y d.npz:y"


def test_tuning_reports_the_held_out_error(command, problem):
    summary = command(f"{DATA} --penalty l1 --tune")
    assert summary["held_out_mse"] == approx(0.5**2, rel=0.25)
    best = ak.cross_validate(*problem, ak.L1(1.0)).scores[0].mean.min()
    assert summary["held_out_loss"] == approx(best)
    assert command(f"{DATA} --penalty l1(1)")["held_out_mse"] is None


def test_the_summary_says_what_the_gap_proves(command, problem):
    model = f"{DATA} --penalty 'latent-group(5, 4, overlap=2) + fusion(3)'"
    proven = command(f"{model} --certify")
    assert proven["certified"] and "within a relative 1e-06" in proven["accuracy"]
    early = command(f"{model} --max-iter 1", 3)
    assert not early["certified"] and "proves only" in early["accuracy"]
    assert "--max-iter" in early["message"] and "warm_start" not in early["message"] + early["err"]
