"""A PyTorch layer that solves, and passes gradients back to y and to the weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from admmkit._extras import require
from admmkit.arrays import Vector, brief, require_finite
from admmkit.derivatives.derivative import Differentiator, Linearised
from admmkit.derivatives.forces import force_of
from admmkit.derivatives.parts import slopes_by_part, slopes_by_weight, weight_of, with_weight
from admmkit.engine.result import Result
from admmkit.penalties.base import Penalty, Sum
from admmkit.problem import checks
from admmkit.problem.inputs import flag
from admmkit.problem.solving import warn_unless_converged

torch: Any = require("torch", "torch")

__all__ = ["Layer"]


class Layer(torch.nn.Module):
    """x = ``solve(Phi, y, penalty).x`` as a module, with a factor on each term's weights.

    The backward pass is one linear solve for each example, as in `~admmkit.differentiate`, and
    stores no iterates. The work is done on the CPU in double precision.

    Parameters
    ----------
    Phi, penalty
        As for `~admmkit.solve`. Φ is fixed: it may be a tensor, but gets no gradient.
    warm_start : bool
        Start each example from the last answer at its place in the batch.
    **options
        Any other of `~admmkit.differentiate`'s options for the solve, such as ``loss`` or ``tol``.

    Attributes
    ----------
    results : list of Result
        Of the last batch. They hold any intercept.

    Examples
    --------
    >>> import torch, admmkit as ak
    >>> factors = torch.ones(1, requires_grad=True)
    >>> x = ak.torch.Layer(None, ak.L1(1.0))(torch.tensor([3.0, 0.5]), factors)
    >>> x.sum().backward()
    >>> x.detach(), factors.grad
    (tensor([2., 0.]), tensor([-1.]))
    """

    def __init__(
        self, Phi: Any, penalty: Penalty | None, *, warm_start: bool = True, **options: Any
    ) -> None:
        super().__init__()
        if torch.is_tensor(Phi):
            if Phi.requires_grad:
                raise ValueError("Phi requires a gradient, but gets none. Pass Phi.detach().")
            Phi = _as_array(Phi.to_dense())
        self.penalty, self._is_warm = checks.penalty(penalty), flag(warm_start, "warm_start")
        self._solver = Differentiator(Phi, self.penalty, **options)
        self.results: list[Result] = []
        self._kind: Any = None

    def forward(self, y: Any, factors: Any = None) -> Any:
        """Solve for each y.

        Parameters
        ----------
        y : Tensor
            Of shape (M,) or (batch, M). An image goes in flat.
        factors : Tensor or list, optional
            What to multiply the weights by: a tensor of shape (T,) or (batch, T), with one factor
            for each term. In a list, a term's factor is one number, or a tensor in the shape of its
            weights, as for ``L1(np.ones(n))``. Either may have a leading axis for the batch.

        Returns
        -------
        Tensor
            x, of shape (N,) or (batch, N), with the precision and the device of y.
        """
        if not (torch.is_tensor(y) and (y.is_floating_point() or y.is_complex())):
            raise TypeError(
                f"y must be a tensor of floats, not {brief(y)}. Convert it by .float()."
            )
        if y.ndim not in (1, 2) or not y.numel():
            raise ValueError(
                f"y must have the shape (M,) or (batch, M), not {tuple(y.shape)}. Flatten images."
            )
        ys = y.reshape(-1, y.shape[-1])
        each = _by_term(factors, self.penalty.terms, len(ys))
        x = _Solve.apply(self, ys, *each)
        return x if y.ndim == 2 else x[0]

    def solve_batch(self, ys: Vector, factors: list[Vector]) -> list[Linearised]:
        """On arrays, with each term's factors for each example."""
        starts, solved = self.results if self._is_warm else [], []
        for k, y in enumerate(ys):
            pairs = zip(self.penalty.terms, factors, strict=False)
            penalty = Sum(tuple(_times(term, each[k]) for term, each in pairs)) if factors else None
            is_alike = k < len(starts) and self._kind == (y.dtype, y.shape)
            start = starts[k] if is_alike else None
            solved.append(self._solver.linearised(y, penalty, warm_start=start))
            if solved[-1].result.interrupted:
                raise KeyboardInterrupt
            warn_unless_converged(solved[-1].result)
        self.results, self._kind = [each.result for each in solved], (ys.dtype, ys.shape[1:])
        return solved

    def extra_repr(self) -> str:
        return brief(self.penalty)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: Layer, ys: Any, *factors: Any) -> Any:
        context.penalty, context.factors = layer.penalty, [_as_array(each) for each in factors]
        context.solved = solved = layer.solve_batch(_as_array(ys), context.factors)
        context.likes = [(each.dtype, each.device) for each in (ys, *factors)]
        is_double = torch.finfo(ys.dtype).bits == 64
        x = torch.from_numpy(np.array([_answer(each, is_double) for each in solved]))
        kind = ys.real.dtype
        return x.to(ys.device, torch.promote_types(kind, torch.cfloat) if x.is_complex() else kind)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Any) -> tuple[Any, ...]:
        needs, rows = context.needs_input_grad[1:], []
        for k, in_x in enumerate(_as_array(gradient)):
            factors = [each[k] for each in context.factors]
            rows.append(_gradients(context.solved[k], context.penalty, factors, in_x, needs))
        found = []
        for is_needed, each, like in zip(
            needs, zip(*rows, strict=True), context.likes, strict=True
        ):
            values = np.array(each) if is_needed else np.zeros(0)
            values = values if like[0].is_complex else values.real.copy()
            found.append(torch.from_numpy(values).to(like[1], like[0]) if is_needed else None)
        return None, *found


def _answer(solved: Linearised, is_double: bool) -> Vector:
    """x. In double precision it gets the further digits that differences of it would need."""
    x = solved.result.x
    if not (is_double and solved.result.converged):
        return x
    return x + (solved.local.newton_step().ravel() / solved.units).reshape(x.shape)


def _gradients(
    solved: Linearised, penalty: Penalty, factors: list[Vector], gradient: Vector,
    needs: Sequence[bool],
) -> list[Any]:  # fmt: skip
    """In y and in each term's factor, where they are needed, for one example."""
    solved.warn_unless_unique(stacklevel=2)
    local, stated = solved.local, solved.posed.stated
    in_y, (move,) = local.back(gradient.ravel() / solved.units, to_y=needs[0])
    found, x = [in_y.ravel() if needs[0] else None], local.columns[0].x

    def restated(k: int, term: Penalty) -> Penalty:
        whole = stated.for_penalty(Sum((*penalty.terms[:k], term))).penalty
        return local.terms_of(whole)[0][k]

    for k, (term, factor) in enumerate(zip(penalty.terms, factors, strict=False)):
        if not needs[k + 1]:
            found.append(None)
        elif not factor.ndim:
            force = local.forces[0][k] / factor if factor else force_of(restated(k, term), x)
            found.append(-float(np.vdot(force, move).real))
        else:
            weight, shape = weight_of(term), factor.shape
            trials = np.ones(shape), 1.0 + np.arange(weight.size).reshape(shape)
            slopes = [slopes_by_part(restated(k, with_weight(term, w)), x, move) for w in trials]
            finite = np.where(np.isinf(weight), 0.0, weight)
            found.append(-finite * slopes_by_weight(slopes[0], slopes[1], term))
    return found


def _times(term: Penalty, factor: Vector) -> Penalty:
    if not factor.ndim:
        return float(factor) * term
    weight = weight_of(term)
    return with_weight(term, weight * np.where(np.isinf(weight), 1.0, factor))


def _by_term(factors: Any, terms: tuple[Penalty, ...], batch: int) -> list[Any]:
    """For each term, a tensor with a leading axis for the batch."""
    if factors is None:
        return []
    if torch.is_tensor(factors):
        factors = torch.atleast_1d(factors)
        if factors.shape not in ((len(terms),), (batch, len(terms))):
            raise ValueError(
                f"factors has shape {tuple(factors.shape)}, but the penalty has {len(terms)} terms "
                f"and the batch {batch} examples. For a factor on each weight, give a list with "
                "one tensor for each term."
            )
        return [_checked(f, k) for k, f in enumerate(factors.expand(batch, -1).unbind(1))]
    if not isinstance(factors, list | tuple | torch.nn.ParameterList) or len(factors) != len(terms):
        raise ValueError(
            f"factors must be a tensor, or a list with an item for each of the {len(terms)} terms, "
            f"not {brief(factors)}."
        )
    found = []
    for k, (term, given) in enumerate(zip(terms, factors, strict=True)):
        factor = given if torch.is_tensor(given) else torch.tensor(np.asarray(given))
        own = np.shape(weight_of(term))
        if factor.shape in (own, ()):
            factor = factor.expand(batch, *factor.shape)
        if factor.shape not in ((batch, *own), (batch,)):
            raise ValueError(
                f"factors[{k}] has shape {tuple(factor.shape)}, but the weights of {brief(term)} "
                f"have shape {own} and the batch has {batch} examples. For a factor on each entry "
                "or group, give the term an array of weights, such as np.ones(n)."
            )
        found.append(_checked(factor, k))
    return found


def _checked(factor: Any, k: int) -> Any:
    values = _as_array(factor)
    require_finite(values, f"factors[{k}]", "A lower learning rate may keep it finite.")
    if values.dtype.kind == "c" or (values < 0).any():
        raise ValueError(
            f"factors[{k}] must be real and not negative. Learn its logarithm, and pass .exp()."
        )
    return factor


def _as_array(tensor: Any) -> Vector:
    """A copy in double precision."""
    kind = torch.cdouble if tensor.is_complex() else torch.double
    return tensor.detach().to("cpu", kind, copy=True).resolve_conj().resolve_neg().numpy()
