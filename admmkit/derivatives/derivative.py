"""`differentiate`, and the `Derivative` that it returns."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pylops

from admmkit.api import solve
from admmkit.arrays import Vector
from admmkit.derivatives.sensitivity import PROBES, Sensitivity
from admmkit.engine.result import Result
from admmkit.penalties import Penalty
from admmkit.problem import checks
from admmkit.problem.setup import Posed, Setup
from admmkit.problem.solving import CONTROLS, warn_unless_converged


def differentiate(
    Phi: Any, y: Any, penalty: Penalty | None, *, probes: int = PROBES, **options: Any
) -> "Derivative":
    """Solve, and differentiate the solution with respect to y and to the weights."""
    checks.option_names(options, solve.__kwdefaults__ or {})
    controls = {name: options.pop(name) for name in CONTROLS if name in options}
    posed = Setup(Phi, penalty, **options).pose(y)
    return Derivative(posed, warn_unless_converged(posed.solve(**{"tol": 1e-9} | controls)), probes)


class Derivative:
    """The derivatives of a solution, each computed when it is first asked for."""

    def __init__(self, posed: Posed, result: Result, probes: int) -> None:
        self.result, self._stated = result, posed.stated
        self._local = Sensitivity(posed.problem, posed.stated.penalty, result, probes=probes)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._local.df

    @cached_property
    def weights(self) -> Vector:
        """dx/d(log weight)."""
        self._warn_unless_unique()
        found = self._local.along_weights()
        return (found.reshape(self.result.x.size, -1).T / self._units).T

    @cached_property
    def y(self) -> Any:
        """dx/dy."""
        self._warn_unless_unique()
        return _InY(self._local, self._units)

    @property
    def _units(self) -> Any:
        deviations = self._stated.deviations
        if deviations is None:
            return 1.0
        return np.repeat(deviations, self.result.x.size // deviations.size)

    def _warn_unless_unique(self) -> None:
        if not self._local.is_unique:
            warnings.warn("x is not the only solution.", stacklevel=4)


class _InY(pylops.LinearOperator):
    def __init__(self, local: Sensitivity, units: Any) -> None:
        inputs = local.inputs
        is_complex = inputs.is_complex or inputs.y.dtype.kind == "c"
        super().__init__(
            dtype=np.dtype(complex if is_complex else float),
            shape=(int(np.prod(inputs.shape)), inputs.y.size),
            clinear=not is_complex,
        )
        self._local, self._units = local, units

    def _matvec(self, dy: Vector) -> Vector:
        return self._local.along_y(dy).ravel() / self._units

    def _rmatvec(self, gradient: Vector) -> Vector:
        gradient = gradient if self._local.inputs.is_complex else gradient.real
        return self._local.back_to_y(gradient / self._units).ravel()
