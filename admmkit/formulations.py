"""The built-in plugin: the named formulations, and names for admmkit's own parts.

The registry loads this module first, and calls its hooks exactly as it does any other plugin's.
"""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from admmkit import losses
from admmkit.arrays import brief
from admmkit.groups import Groups
from admmkit.hookspecs import Factories, hookimpl
from admmkit.linsolve import STRATEGIES
from admmkit.operators.structured import Difference
from admmkit.penalties import (
    L1,
    Box,
    Fusion,
    GroupL2,
    GroupUnion,
    LatentGroup,
    NonNegative,
    Penalty,
    SquaredL2,
)

__all__: list[str] = []


def lasso(*, lambda_e: ArrayLike) -> Penalty:
    """Lasso: λe‖x‖₁."""
    return L1(lambda_e)


def g_lasso(*, lambda_g: ArrayLike, groups: Any) -> Penalty:
    """Group lasso: λg Σᵢ‖xᵢ‖₂ over disjoint groups."""
    return GroupL2(lambda_g, groups)


def f_lasso(*, lambda_e: ArrayLike, lambda_f: ArrayLike) -> Penalty:
    """Fused lasso: λe‖x‖₁ + λf Σⱼ|xⱼ₊₁ − xⱼ|."""
    return L1(lambda_e) + Fusion(lambda_f)


def sg_lasso(*, lambda_e: ArrayLike, lambda_g: ArrayLike, groups: Any) -> Penalty:
    """Sparse group lasso: λe‖x‖₁ + λg Σᵢ‖xᵢ‖₂ over disjoint groups."""
    return L1(lambda_e) + GroupL2(lambda_g, groups)


def sgf_lasso(
    *, lambda_e: ArrayLike, lambda_g: ArrayLike, lambda_f: ArrayLike, groups: Any
) -> Penalty:
    """Sparse group fused lasso: λe‖x‖₁ + λg Σᵢ‖xᵢ‖₂ + λf Σⱼ|xⱼ₊₁ − xⱼ| over disjoint groups."""
    return L1(lambda_e) + GroupL2(lambda_g, groups) + Fusion(lambda_f)


def lgf_lasso(*, lambda_g: ArrayLike, lambda_f: ArrayLike, groups: Any) -> Penalty:
    """Latent group fused lasso: λg Σᵢ‖Wᵢx‖₂ + λf Σⱼ|xⱼ₊₁ − xⱼ| over groups that may overlap."""
    return LatentGroup(lambda_g, groups) + Fusion(lambda_f)


def joint_sgf_lasso(
    *, lambda_e: ArrayLike, lambda_g: ArrayLike, lambda_f: ArrayLike, groups: Any, dims: Any
) -> Penalty:
    """SGF-LASSO on the rows of an N×T x: T channels that share their support and their jumps.

    That is λe Σⱼ‖xⱼ‖₂ + λg Σᵢ‖x[groupᵢ]‖₂ + λf Σⱼ‖xⱼ₊₁ − xⱼ‖₂, where xⱼ is row j and `dims` (N, T).
    """
    if np.shape(dims) != (2,) or np.asarray(dims).dtype.kind not in "iu" or min(dims) < 1:
        raise ValueError(f"dims must be the shape of x, (rows, channels), not {brief(dims)}.")
    n, channels = dims
    entries = np.arange(n * channels).reshape(dims)
    blocks = [entries[rows].ravel() for rows in Groups(groups).members(n)]
    jumps = scipy.sparse.kron(Difference(n).tosparse(), scipy.sparse.eye_array(channels))
    return (
        GroupL2(lambda_e, channels)
        + GroupL2(lambda_g, blocks)
        + GroupL2(lambda_f, channels) @ jumps
    )


@hookimpl
def admmkit_formulations() -> Factories:
    return {
        "lasso": lasso,
        "g-lasso": g_lasso,
        "f-lasso": f_lasso,
        "sg-lasso": sg_lasso,
        "sgf-lasso": sgf_lasso,
        "lgf-lasso": lgf_lasso,
        "joint-sgf-lasso": joint_sgf_lasso,
    }


@hookimpl
def admmkit_penalties() -> Factories:
    return {
        "l1": L1,
        "squared-l2": SquaredL2,
        "group-l2": GroupL2,
        "latent-group": LatentGroup,
        "group-union": GroupUnion,
        "fusion": Fusion,
        "non-negative": NonNegative,
        "box": Box,
    }


@hookimpl
def admmkit_losses() -> Factories:
    return {
        "squared": losses.SquaredLoss,
        "huber": losses.HuberLoss,
        "absolute": losses.AbsoluteLoss,
        "logistic": losses.LogisticLoss,
        "poisson": losses.PoissonLoss,
        "quantile": losses.QuantileLoss,
        "multinomial": losses.MultinomialLoss,
        "noise-ball": losses.NoiseBall,
    }


@hookimpl
def admmkit_linear_solvers() -> Factories:
    return STRATEGIES
