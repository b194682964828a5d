"""`from_pyproximal`: check an operator, and make it a term."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit.arrays import brief
from admmkit.penalties.base import Penalty
from admmkit.penalties.pyproximal.adapter import Adapted, prox_matches_value
from admmkit.penalties.pyproximal.anatomy import dims_of, kind_of, parts_of, state_of
from admmkit.penalties.pyproximal.rewrite import as_terms

_NOT_CONVEX = frozenset({
    "ETP", "Geman", "L0", "L0Ball", "L0BallProj", "L01Ball", "L01BallProj", "L10Ball",
    "L10BallProj", "Log", "Log1", "QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator",
    "QuadraticEnvelopeRankL2", "RED", "RelaxedMumfordShah", "SCAD",
})  # fmt: skip
_REAL_ONLY = frozenset({"Box", "HalfSpace", "Intersection", "_Simplex", "_Simplex_numba"})


def from_pyproximal(op: Any) -> Penalty:
    """Make a convex PyProximal operator a term.

    Parameters
    ----------
    op : pyproximal.ProxOperator
        Or any object with ``op(x)`` and ``op.prox(x, tau)``. It is never changed.

    Returns
    -------
    Penalty
        It has no dual, so a solve with it reports no gap.

    Raises
    ------
    ValueError
        If `op` is known not to be convex, or has a weight that changes with each call. At the
        first use, also if its value and its prox disagree at a few random points.

    Notes
    -----
    An indicator's True and False become 0 and infinity. Each solve works on a copy of `op`, with
    inner iterations run to full accuracy. ``Sum``, ``TV``, the intersections and ``L2`` with an
    operator need none, since they are split into terms, also when scaled, shifted or stacked.

    The parts of a ``Sum`` have the weights that its prox gives them. So its `weights` count only
    in the parallel form with ``use_original_tau=True``, and otherwise all parts count fully.
    """
    if inspect.isclass(op) or not (callable(op) and callable(getattr(op, "prox", None))):
        raise TypeError(
            f"op must be a PyProximal operator, such as pyproximal.L1(sigma=0.5), not {brief(op)}."
        )
    if isinstance(op, Penalty):
        return op
    for part in parts_of(op):
        _require_fixed_and_convex(part)
    return FromPyProximal(op)


def _require_fixed_and_convex(op: Any) -> None:
    kind = kind_of(op)
    if kind in _NOT_CONVEX:
        raise ValueError(
            f"pyproximal.{kind} is not convex, so no minimum could be promised. Use a convex "
            "penalty, such as L1."
        )
    if callable(getattr(op, "sigma", None)):
        raise ValueError(
            f"{type(op).__name__}'s sigma is a function, which changes the problem with each "
            "iteration. Give it a number."
        )
    if kind == "Nuclear" and np.ptp(op.sigma):
        raise ValueError(
            f"Nuclear's sigma must be one number, not {brief(op.sigma)}. Rising weights are not "
            "convex, and for falling ones its prox is not exact."
        )
    if kind and not getattr(op, "radius", 0) >= 0:
        raise ValueError(f"A radius of {op.radius} leaves the set empty. Give one of at least 0.")
    if kind == "TV" and any(np.any(op.kwargs.get(w, 1) != 1) for w in ("wx", "wy", "wz", "wt")):
        raise ValueError(
            "TV's wx, wy, wz and wt weigh nothing: they only change the step of its iteration. "
            "Leave them out, or weigh the axes in GroupL2 @ pylops.Gradient(dims, sampling=...)."
        )


@dataclass(frozen=True, eq=False, repr=False)
class FromPyProximal(Penalty):
    op: Any

    @property
    def real_only(self) -> bool:  # type: ignore[override]
        return any(kind_of(part) in _REAL_ONLY for part in parts_of(self.op))

    @property
    def dims(self) -> Any:
        return dims_of(self.op)

    def expand(self, n: int, is_complex: bool) -> Penalty:
        if is_complex and self.real_only:
            raise ValueError(f"{self!r} needs real input. Pass real=True.")
        try:
            if (terms := as_terms(self.op, n, FromPyProximal)) is not None:
                return terms
            adapted = Adapted(self.op, np.ones(n, complex if is_complex else float))
            agrees = prox_matches_value(adapted, n, is_complex)
        except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self!r} fails on {n} {'complex' if is_complex else 'real'} entries: {error}. "
                "Check the size that it was built for, and that it has both a value and a prox."
            ) from error
        if not agrees:
            raise ValueError(
                f"The prox of {self!r} does not minimise its value: it is not convex, or one of "
                "the two is wrong or inexact. Write the function as an admmkit.Penalty."
            )
        return adapted

    def _fields(self) -> dict[str, Any]:
        return {"op": state_of(self.op)}

    def __repr__(self) -> str:
        return f"from_pyproximal(<{type(self.op).__name__}>)"
