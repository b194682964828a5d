"""`Gradient` and its matrix-free form, against NumPy's differences."""

import pickle

import numpy as np
import pylops
import pytest

import admmkit as ak
from admmkit.operators.gradient import as_differences
from admmkit.operators.maps import magnitudes
from admmkit.operators.probes import gram_diagonal

RNG = np.random.default_rng(0)
GRIDS = [((7,), None), ((4, 5), None), ((3, 1, 4), None), ((3, 4, 2), (1, 0)), ((2, 3, 4), (2,))]


def by_numpy(image, axes, scales, periodic):
    border = [0] if periodic else [-1]
    parts = [np.diff(image, axis=a, append=image.take(border, a)) for a in axes]
    return (np.stack(parts, -1) * scales).ravel()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("dims", "axes"), GRIDS)
def test_every_form_is_the_same_matrix(dims, axes, periodic):
    scales = RNG.uniform(0.5, 2, len(axes or dims))
    G = ak.Gradient(dims, axes=axes, scales=scales, periodic=periodic)
    units = np.eye(G.shape[1])
    matrix = np.array([by_numpy(unit.reshape(dims), G.axes, scales, periodic) for unit in units]).T
    x, y = (RNG.normal(size=(size, 2)) @ [1, 1j] for size in G.shape[::-1])
    A, real = as_differences(G), x.real.copy()
    for found, expected in [
        (G.tosparse().toarray(), matrix),
        (pickle.loads(pickle.dumps(G)).matvec(x), matrix @ x),
        (G.rmatvec(y), matrix.T @ y),
        (G.rmatvec(y.real), matrix.T @ y.real),
        (A.normal(real), matrix.T @ matrix @ real),
        (magnitudes(A, real), np.abs(matrix) @ np.abs(real)),
        (gram_diagonal(A), np.sum(matrix**2, axis=0)),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_pylops_forward_gradient_takes_the_same_route():
    G = pylops.Gradient((3, 4, 5), sampling=(1.0, 0.5, 2.0), kind="forward")
    A, x, y = as_differences(G), RNG.normal(size=60), RNG.normal(size=180)
    np.testing.assert_allclose(A.forward(x), G.matvec(x))
    np.testing.assert_allclose(A.adjoint(y), G.rmatvec(y))
    np.testing.assert_allclose(A.explicit @ x, G.matvec(x))
    assert as_differences(pylops.Gradient((3, 4))) is None


@pytest.mark.parametrize("term", [ak.L1(0.2), ak.GroupL2(0.2, 2)], ids=repr)
def test_a_large_grid_solves_as_its_matrix_does(term):
    image = np.kron(RNG.random((4, 4)), np.ones((26, 26))) + 0.1 * RNG.normal(size=(104, 104))
    G = ak.Gradient(image.shape)
    result = ak.solve(None, image, term @ G, tol=1e-4)
    stored = ak.solve(None, image.ravel(), term @ G.tosparse(), tol=1e-4)
    assert "the differences of a 104×104 grid, with ω = 0.25" in result.plan
    assert result.certified
    assert result.objective == pytest.approx(stored.objective, rel=1e-4)


@pytest.mark.parametrize(
    "wrong",
    [{"dims": 5}, {"axes": (0, 0)}, {"axes": 2}, {"scales": [1, 2, 3]}, {"scales": np.nan}],
    ids=str,
)
def test_bad_arguments_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ak.Gradient(**{"dims": (4, 5), **wrong})
