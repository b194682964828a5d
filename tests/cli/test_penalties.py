"""--penalty, images and --help."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from PIL import Image
from pytest import approx

import admmkit as ak
from admmkit import registry
from admmkit.cli import main

SIGNAL = [3.0, 2.5, -1.0, 0.25, 4.0, 4.5]
WINDOWS = ak.Groups.windows(4, overlap=2)


@pytest.mark.parametrize(
    ("text", "penalty"),
    [
        ("l1(0.5) + fusion(1e+0, anchor=true)", ak.L1(0.5) + ak.Fusion(1.0, anchor=True)),
        ("non-negative+l1( weight = [0, 1,2,3,4,5] )", ak.NonNegative() + ak.L1(np.arange(6))),
        ("box(-inf, 2)' --penalty 'squared-l2(1)", ak.Box(-np.inf, 2) + ak.SquaredL2(1)),
        ("latent-group(1, 4, overlap=2)", ak.LatentGroup(1, WINDOWS)),
        ('group-l2(2, groups="g.csv:a+b, c)")', ak.GroupL2(2, [0, 1, 0, 1, 1, 0])),
    ],
)  # fmt: skip
def test_a_sum_of_penalties(command, text, penalty):
    files = {"y": " / ".join(map(str, SIGNAL)), "g": '"a+b, c)" / u / v / u / v / v / u'}
    summary = command(f"--y y.csv --tol 1e-10 --penalty '{text}'", **files)
    assert summary["x"] == approx(ak.solve(None, SIGNAL, penalty, tol=1e-10).x, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("l2(1)", "Unknown penalty 'l2'"),
        ("l1(0,5)", "decimal point"),
        ("l1(1", "brackets"),
        ("l1(1) fusion(2)", "brackets"),
        ("l1(1) +", "not a name"),
        ("2 * l1(1)", "not a name"),
        ("l1", "needs a value for weight"),
        ("l1(1, weight=2)", "one value"),
        ("fusion(anchor=true, 1)", "named values come last"),
        ('l1([open("ran", "w")])', "is not a list"),
        ('open("ran", "w")', "Unknown penalty"),
        ("l1(1)' --set 'weight=2", "--set goes with --formulation"),
    ],
)
def test_what_is_no_sum_is_refused_and_never_run(command, text, message):
    assert message in command(f"--y y.csv --penalty '{text}'", 2, y="1 / 2")
    assert not Path("ran").exists()


OVERSIZED = {
    "may have 100,000": "l1([" + "1," * 50_000 + "])",
    "10 deep": "l1(" + "(" * 10 + "1" + ")" * 10 + ")",
    "too large": "l1([1, " + "9" * 400 + "])",
    "is not a list": "l1([" + "-" * 20_000 + "1])",
    "not a list such as": "l1([" + "1+" * 20_000 + "1])",
    "Unknown penalty": "x" * 20_000,
    "do not match": "l1([" + "1, " * 20_000,
}


@pytest.mark.parametrize("message", OVERSIZED)
def test_an_oversized_sum_is_refused_briefly(command, message):
    error = command(f"--y y.csv --penalty '{OVERSIZED[message]}'", 2, y="1 / 2")
    assert message in error and len(error) < 1000


def test_the_limits_admit_what_is_just_within_them_and_cover_settings(command):
    deepest = "l1(" + "(" * 9 + "1" + ")" * 9 + ")"
    assert command(f"--y y.csv --penalty '{deepest:100000}'", y="3 / 2")["x"] == approx([2, 1])
    assert "10 deep" in command(f"--y y.csv L0 --loss-set weights={'[' * 11}1{']' * 11}", 2)


def test_a_file_in_the_penalty_is_an_input(command):
    assert "is an input" in command("--y y.csv --penalty l1(w.csv) --out w.csv", 2, y="1", w="1")


@pytest.fixture
def plugin():
    """A penalty on the steps down each column of an image, which tells rows from columns."""

    def downwards(weight, dims):
        return ak.L1(weight) @ scipy.sparse.kron(
            np.diff(np.eye(dims[0]), axis=0), scipy.sparse.eye_array(dims[1])
        )

    class Plugin:
        @ak.hookimpl
        def admmkit_penalties(self):
            return {"downwards": downwards}

    yield (name := ak.register_plugin(Plugin))
    ak.unregister_plugin(name)


# Under downwards(2), each pixel moves by 2 towards the other row.
IMAGE = np.array([[10, 200, 30], [50, 100, 90]], dtype=np.uint8)
SMOOTHED = np.array([[12, 198, 32], [48, 102, 88]])
DOWNWARDS = "--penalty downwards(2) --tol 1e-12"


def test_a_matrix_is_an_image_for_a_penalty_with_dims(command, plugin):
    summary = command(f"--y y.csv {DOWNWARDS} --plot x.png", y="10,200,30 / 50,100,90")
    assert summary["x"] == approx(SMOOTHED, abs=1e-3) and "image of 2 x 3" in summary["read"][0]
    assert "line 2, column 1" in command(f"--y y.csv {DOWNWARDS}", 2, y="10,200,30 / NA,100,90")


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        lambda grey: np.dstack([grey, grey + 1, grey]),
        lambda grey: grey + np.uint16(999),
    ],
)
def test_an_image_in_and_an_image_out(command, plugin, suffix, form):
    Image.fromarray(form(IMAGE)).save("y.png")
    command(f"--y y.png {DOWNWARDS} --out x{suffix}")
    with Image.open(f"x{suffix}") as written:
        np.testing.assert_allclose(np.asarray(written), form(SMOOTHED), atol=1e-3)


def test_a_mask_of_pixels(command, plugin):
    Image.fromarray(IMAGE).save("y.png")
    x = command(f"--y y.png {DOWNWARDS} --loss-set weights=w.csv", w="1,0,1 / 1,1,1")["x"]
    assert x == approx(np.array([[12, 100, 32], [48, 100, 88]]), abs=1e-3)


def test_with_phi_the_shape_of_x_must_be_given(command, plugin):
    np.save("Phi.npy", np.eye(6))
    np.save("y.npy", IMAGE.ravel())
    data = "--phi Phi.npy --y y.npy --out x.png"
    assert "not a real image" in command(f"{data} L0", 2)
    assert "dims=[height,width]" in command(f"--phi Phi.npy --y y.npy {DOWNWARDS}", 2)
    summary = command(f"{data} --penalty 'downwards(2, dims=(2, 3))' --tol 1e-12")
    assert "with 12 as 0 and 198 as 255" in summary["written"]
    with Image.open("x.png") as written:
        np.testing.assert_allclose(np.asarray(written), (SMOOTHED - 12) * 255 / 186, atol=0.51)


def test_help_names_what_is_built_in(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    lines = {re.sub(" +", " ", line).strip() for line in capsys.readouterr().out.splitlines()}
    offers = registry.plugins()[0].offers.items()
    listed = {
        f"{name} {registry.describe_parameters(make)}".strip()
        for (kind, name), make in offers
        if kind in ("formulations", "penalties")
    }
    assert listed and listed <= lines
