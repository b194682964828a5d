import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import admmkit as ak
from admmkit import plotting
from admmkit.estimators import PenalizedRegressorCV

matplotlib.use("agg")

rng = np.random.default_rng(0)
TRUTH = np.repeat([0.0, 2.0, 0.0], 4)
PHI = rng.standard_normal((30, 12))
Y = PHI @ TRUTH + rng.standard_normal(30)
PENALTY = ak.GroupL2(3.0, groups=4) + ak.Fusion(2.0)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.gcf().canvas.draw()
    plt.close("all")


def labelled(ax):
    return {line.get_label(): line for line in ax.lines}


def test_reconstruction_takes_results_and_arrays(ax):
    result = ak.solve(PHI, Y, PENALTY)
    estimates = {"solved": result, "complex": -1j * TRUTH}
    assert plotting.plot_reconstruction(estimates, truth=TRUTH, ax=ax) is ax
    for label, expected in {"solved": result.x, "complex": TRUTH, "truth": TRUTH}.items():
        np.testing.assert_array_equal(labelled(ax)[label].get_ydata(), expected)


def test_images_are_drawn_as_images(ax):
    image = np.arange(24.0).reshape(4, 6)
    result = ak.solve(None, image, ak.L1(1.0) @ ak.Gradient(image.shape))
    plotting.plot_reconstruction({"solved": result, "flat": -image.ravel()}, truth=image, ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array(), np.hstack([image, result.x, -image]))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["truth", "solved", "flat"]
    assert plotting.plot_reconstruction(np.ones((3, 12, 12))).images[0].get_size() == (12, 12)
    with pytest.raises(ValueError, match="images of one shape"):
        plotting.plot_reconstruction(result, truth=image.T)


def test_columns_are_drawn_as_lines(ax):
    columns = np.outer(Y, np.arange(12))
    assert len(plotting.plot_reconstruction(ak.solve(PHI, columns, PENALTY), ax=ax).lines) == 12
    assert not plotting.plot_reconstruction(columns, as_image=False).images


def test_without_axes_a_new_figure_is_used(ax):
    assert plotting.plot_reconstruction(TRUTH).figure is not ax.figure
    assert not ax.lines


def test_coefficients_are_bars_with_their_names(ax):
    names = ["a", "$\\oops$", "c", "d"]
    assert plotting.plot_coefficients([1, -3, 0, 2], names, most=2, ax=ax) is ax
    assert [bar.get_width() for bar in ax.patches] == [-3, 2]
    assert [label.get_text() for label in ax.get_yticklabels()] == names[1::2]
    assert "2 largest of 4" in ax.get_xlabel()
    with pytest.raises(ValueError, match="4 names"):
        plotting.plot_coefficients(TRUTH, names)


def test_images_in_grey_and_in_colour(ax):
    image = np.arange(12.0).reshape(2, 2, 3)
    grey = plotting.plot_image(image[0], limits=(0, 9), ax=ax).images[0]
    assert grey.get_array().tolist() == image[0].tolist() and grey.get_clim() == (0, 9)
    np.testing.assert_allclose(plotting.plot_image(image, ax=ax).images[1].get_array(), image / 11)
    with pytest.raises(ValueError, match=r"not shape \(12,\)"):
        plotting.plot_image(TRUTH)


def test_convergence(ax):
    result = ak.solve(PHI, Y, PENALTY)
    assert plotting.plot_convergence(result, ax=ax) is ax
    iterations, residuals = labelled(ax)["dual residual"].get_data()
    np.testing.assert_array_equal(iterations, result.history["iteration"])
    np.testing.assert_array_equal(np.nan_to_num(residuals), result.history["dual_residual"])


@pytest.mark.filterwarnings("error")
def test_convergence_of_a_solve_with_nothing_to_do(ax):
    plotting.plot_convergence(ak.solve(PHI, 0 * Y, PENALTY), ax=ax).figure.canvas.draw()


def test_path_of_soft_thresholding(ax):
    path = ak.solve_path(None, [3.0, 0.0, -1.5], ak.L1(1.0), scales=[4.0, 2.0, 1.0])
    assert plotting.plot_path(path, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [1, 2, 4])
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_allclose(drawn, [[2, 1, 0], [-0.5, 0, 0], [0, 0, 0]], atol=1e-6)


def test_cross_validation_has_a_curve_and_a_choice_for_each_term(ax):
    tuned = ak.cross_validate(PHI, Y, PENALTY)
    assert plotting.plot_cross_validation(tuned, ax=ax) is ax
    for term, score in zip(PENALTY.terms, tuned.scores, strict=True):
        np.testing.assert_array_equal(labelled(ax)[repr(term)].get_ydata(), score.mean)
    dots = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert dots == pytest.approx(list(tuned.factors))


def test_wrong_arguments():
    with pytest.raises(ValueError, match=r"one length, not \[3, 12\]"):
        plotting.plot_reconstruction([1, 2, 3], truth=TRUTH)
    with pytest.raises(TypeError, match=r"admmkit\.solve_path"):
        plotting.plot_path(TRUTH)


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"admmkit\[plot\]"):
        plotting.plot_reconstruction(TRUTH)


def test_the_scores_of_a_fitted_estimator():
    X = np.random.default_rng(0).standard_normal((30, 20))
    model = PenalizedRegressorCV().fit(X[:, 1:], X[:, 0] + 2 * X[:, 1])
    curve = plotting.plot_cross_validation(model).lines[0]
    np.testing.assert_array_equal(curve.get_ydata(), model.scores_[0].mean)


@pytest.mark.parametrize("shape", [(12, 3, 12), (6, 7, 1), (6, 7, 4)])
def test_one_slice_of_a_volume_or_one_channel_is_drawn(shape):
    y = np.random.default_rng(0).random(shape)
    result = ak.solve(None, y, ak.L1(0.1) @ ak.Gradient(shape))
    drawn = plotting.plot_reconstruction(result).images[0].get_array()
    assert drawn.shape == (shape[:2] if shape[2] < 5 else shape[1:])
