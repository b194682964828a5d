"""The PyTorch layer. `tox -e torch` runs these, and they are skipped where torch is missing."""

import copy
import doctest
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import admmkit as ak
from admmkit.derivatives.parts import weight_of

torch = pytest.importorskip("torch")

torch.manual_seed(0)
rng = np.random.default_rng(0)
M, N = 10, 12
PHI, YS = rng.standard_normal((M, N)), 2 * rng.standard_normal((2, M))
SGF = ak.L1(0.3) + ak.GroupL2(1.5, 3) + ak.Fusion(0.5)


def leaf(values, dtype=None):
    return torch.tensor(
        values, dtype=dtype or torch.from_numpy(np.array(values)).dtype
    ).requires_grad_()


def factors(*shape):
    return leaf(np.random.default_rng(1).uniform(0.7, 1.3, shape))


@pytest.mark.parametrize(
    "options, y, shape",
    [
        ({}, YS[0], (3,)),
        ({"warm_start": False}, YS, (2, 3)),
        ({"intercept": True, "standardize": True}, YS, (3,)),
        ({"loss": ak.HuberLoss(0.5)}, YS[1], (3,)),
    ],
)
def test_gradcheck(options, y, shape):
    assert torch.autograd.gradcheck(ak.torch.Layer(PHI, SGF, **options), (leaf(y), factors(*shape)))


@pytest.mark.parametrize(
    "term",
    [
        ak.L1(np.full(N, 0.5)),
        ak.L1(np.array([np.inf, 0.0] + [0.5] * (N - 2))),
        ak.GroupL2(np.full(4, 1.5), 3),
        ak.Fusion(np.full(N, 0.5), anchor=True),
        ak.SquaredL2(np.ones(N)),
        ak.L1(np.full(N - 2, 0.5)) @ np.diff(np.eye(N), 2, axis=0),
        ak.L1(np.ones(4)).around(0.1).on(slice(4)),
    ],
    ids=lambda term: repr(term)[:12],
)
def test_gradcheck_with_a_factor_on_each_weight(term):
    layer, size = ak.torch.Layer(PHI, ak.SquaredL2(0.5) + term), weight_of(term).size
    for shape in [(size,), (2, size)]:
        assert torch.autograd.gradcheck(
            lambda one, each: layer(torch.tensor(YS), [one, each]),
            (factors(), factors(*shape)),
            fast_mode=True,
        )


def test_gradcheck_on_complex_data():
    layer = ak.torch.Layer(PHI + 1j * PHI[::-1], ak.L1(2.0) + ak.GroupL2(1.0, 3))
    assert torch.autograd.gradcheck(layer, (leaf(YS[0] + 1j * YS[1]), factors(2)))


@pytest.mark.parametrize("isotropic", [True, False])
def test_a_map_of_weights_for_an_image(isotropic):
    imaging = pytest.importorskip("admmkit_imaging")
    penalty = imaging.TotalVariation(np.full((3, 4), 0.3), (3, 4), isotropic=isotropic)
    layer, shape = ak.torch.Layer(None, penalty), np.shape(penalty.weight)
    assert torch.autograd.gradcheck(lambda y, f: layer(y, [f]), (leaf(PHI[0]), factors(*shape)))


def test_a_factor_of_zero_has_a_gradient():
    each = leaf([0.0, 1.0, 1.0])
    ak.torch.Layer(None, ak.L1(np.full(3, 2.0)))(leaf([1.0, -5.0, 1.0]), [each]).sum().backward()
    np.testing.assert_allclose(each.grad, [-2, 2, 0], atol=1e-6)
    one = leaf([0.0])
    ak.torch.Layer(None, ak.L1(2.0))(leaf([1.0, -5.0, 1.0]), one).sum().backward()
    np.testing.assert_allclose(one.grad, [-2], atol=1e-6)


def test_single_precision_gives_what_double_does():
    found = []
    for dtype in (torch.float32, torch.float64):
        y, each = leaf(YS, dtype), leaf([1.0, 0.5, 2.0], dtype)
        x = ak.torch.Layer(torch.tensor(PHI, dtype=dtype), SGF)(y, each)
        (x**2).sum().backward()
        assert x.dtype == y.grad.dtype == each.grad.dtype == dtype
        found.append(torch.cat([x.ravel(), y.grad.ravel(), each.grad]).detach().double())
    np.testing.assert_allclose(*found, atol=1e-4)
    expected = ak.solve(PHI, YS.T, ak.L1(0.3) + ak.GroupL2(0.75, 3) + ak.Fusion(1.0), tol=1e-12)
    np.testing.assert_allclose(x.detach().T, expected.x, atol=1e-5)


def test_warm_starts_save_steps_and_leave_earlier_graphs_alone():
    layer, first = ak.torch.Layer(PHI, SGF), leaf(YS)
    x = layer(first)
    cold = sum(result.iterations for result in layer.results)
    layer(first)
    assert sum(result.iterations for result in layer.results) < cold / 2
    layer(leaf(np.vstack([YS[::-1], YS])), factors(3))
    x[0].sum().backward()
    expected = ak.differentiate(PHI, YS[0], SGF).y.rmatvec(np.ones(N))
    np.testing.assert_allclose(first.grad, [expected, 0 * expected], atol=1e-5)


def test_a_layer_can_be_copied_and_stored():
    layer = ak.torch.Layer(PHI, SGF)
    x = layer(torch.tensor(YS))
    for other in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        np.testing.assert_allclose(other(torch.tensor(YS)), x, atol=1e-8)


@pytest.mark.parametrize(
    "y, given, error, said",
    [
        (YS, None, TypeError, "tensor of floats"),
        (torch.ones(2, 2, M), None, ValueError, r"\(batch, M\)"),
        (torch.ones(M + 1), None, ValueError, "Phi"),
        (torch.ones(M), torch.ones(2), ValueError, "has 3 terms"),
        (torch.ones(M), [1.0], ValueError, "each of the 3 terms"),
        (torch.ones(M), [1.0, -1.0, 1.0], ValueError, r"factors\[1\] must be real and not neg"),
        (torch.ones(M), [1.0, 1.0, np.nan], ValueError, r"factors\[2\]"),
        (torch.ones(M), [torch.ones(N), 1.0, 1.0], ValueError, "array of weights"),
    ],
)
def test_bad_input(y, given, error, said):
    with pytest.raises(error, match=said):
        ak.torch.Layer(PHI, SGF)(y, given)


def test_what_gets_no_gradient_is_refused():
    with pytest.raises(ValueError, match="detach"):
        ak.torch.Layer(leaf(PHI), SGF)
    union = ak.GroupUnion(np.ones(2), [range(8), range(4, 12)]) + ak.SquaredL2(1.0)
    x = ak.torch.Layer(PHI, union)(torch.tensor(YS), [factors(2), 1.0])
    with pytest.raises(ValueError, match="only one factor"):
        x.sum().backward()


def test_the_docstring_and_the_manual():
    results = doctest.testmod(ak.torch)
    assert results.attempted and not results.failed
    page = Path(__file__).parents[2] / "docs" / "derivatives.md"  # Its `py` block needs torch.
    snippets = re.findall(r"^```py(?:thon)?\n(.*?)^```$", page.read_text("utf-8"), re.S | re.M)
    assert "Layer" in snippets[-1]
    exec("".join(snippets), {})
