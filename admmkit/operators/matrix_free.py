"""A user's operator as a real linear map, and the trials that tell how to call it.

On a complex vector, a real-typed operator stands for a real matrix, and is given the real and the
imaginary part in turn. Any other is applied as it is, and need only be linear over the reals. One
that loses an imaginary part by accident, to a real-typed part of it, is refused.
"""

from collections.abc import Callable
from functools import cache, cached_property
from traceback import walk_tb
from typing import Any, NamedTuple

import numpy as np

from admmkit.arrays import Vector, as_pairs, brief
from admmkit.kernels.vectors import combine, dot, norm
from admmkit.operators import parts, probes
from admmkit.operators.casts import innermost_operator, noting_casts
from admmkit.operators.maps import EPSILON, LinearMap, Products

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Rounding in single precision stays well below this, and one wrong entry in 10⁸ above it.
_ADJOINT_MISMATCH = 3e-5
_COMPLEX_DTYPE = (
    "Give each operator in the chain a complex dtype, as in "
    'Restriction(..., dtype="complex128") @ FFT(...).'
)


class Calling(NamedTuple):
    """Whether matvec, and rmatvec, are given complex arrays, or else each part in turn."""

    complex_forward: bool
    complex_adjoint: bool
    by_parts: bool = False


class Trial(NamedTuple):
    """A product with a random vector.

    `out` is complex only if it has an imaginary part, whatever the type that came back. `dropper`
    is the part of the operator that cast complex numbers to real ones, or raised `error` at them.
    """

    given: Vector
    out: Vector
    has_complex_type: bool = False
    dropper: Any = None
    error: Exception | None = None

    @property
    def is_complex(self) -> bool:
        return self.out.dtype.kind == "c"


class MatrixFree:
    """An object with `matvec` and `rmatvec`. Its products decide its types, and not its dtype.

    `Operand` describes the attributes.
    """

    def __init__(self, source: Any, name: str, adjoint_tol: float = 0.0) -> None:
        self._adjoint_tol, self.has_exact_adjoint = adjoint_tol, True
        self._source, self._name, self._overwrites = source, name, False
        self.shape = int(source.shape[0]), int(source.shape[1])
        self.is_single, self.tally = parts.is_single(source), [0, 0]
        self.precision = SINGLE_EPSILON if self.is_single else EPSILON
        trial = cache(self._trial)

        def forward(is_complex: bool) -> Trial:
            """With a complex vector if one is asked for, and it comes through whole."""
            return trial(is_complex and trial(True, False).dropper is None, False)

        back = trial(self._completed(forward(parts.is_typed_complex(source))).is_complex, True)
        image = forward(back.is_complex)
        back = trial(image.is_complex, True)
        self._calling = self._accepted(image, back)
        self._returns_complex_type = back.has_complex_type
        is_cut_short = back.dropper is not None and parts.would_take_complex(source, back.dropper)
        self.gives_complex = image.is_complex
        self.takes_complex = bool(
            back.is_complex
            or (is_cut_short and image.is_complex)
            or parts.starts_with_real_part(source)
        )

    def as_map(self, complex_in: bool, complex_out: bool) -> tuple[LinearMap, bool]:
        """The real map for real or complex input, and whether its output is complex."""
        calling = self._complex_calling if complex_in else self._calling
        complex_out = complex_out or calling.complex_adjoint

        def product(adjoint: bool, from_pairs: bool, to_pairs: bool) -> Callable[[Vector], Vector]:
            wants_complex = calling.complex_adjoint if adjoint else calling.complex_forward

            def apply(v: Vector) -> Vector:
                v = v.view(complex) if from_pairs else v
                if calling.by_parts:
                    real = self._product(v.real, adjoint).real.astype(complex)
                    out = real + 1j * self._product(v.imag, adjoint).real
                else:
                    is_cast = from_pairs and self.is_single  # `_product` then makes the copy.
                    v = (v if is_cast else v + 0j) if wants_complex else v.real
                    out = self._product(v, adjoint)
                if to_pairs:
                    return self._checked(out.astype(complex), adjoint, is_fresh=True)
                return self._checked(out.real, adjoint, is_fresh=out.dtype == np.float32)

            return apply

        m, n = self.shape
        shape = m * (1 + complex_out), n * (1 + complex_in)
        forward = product(False, complex_in, complex_out)
        A = Products(shape, forward, product(True, complex_out, complex_in), self.precision)
        A.tally = self.tally
        return A, complex_out

    @cached_property
    def _complex_calling(self) -> Calling:
        """How to apply it to a complex x. Only such an x pays for these trials."""
        if self._calling.complex_forward:
            return self._calling
        is_meant_for_complex = parts.splits_complex(self._source) or (
            self._returns_complex_type and not self.gives_complex
        )
        is_real = not (parts.is_typed_complex(self._source) or self.gives_complex)
        if is_real and not is_meant_for_complex and self._is_a_real_matrix():
            return Calling(True, True, by_parts=True)
        image = self._trial(True, False)
        if not (is_real or is_meant_for_complex or self.takes_complex):
            raise ValueError(
                f"{self._name}, {brief(self._source)}, takes real vectors only, but x is complex. "
                "Pass real=True to solve for a real x, or use a complex-linear operator."
            )
        if image.dropper is not None:
            alternative = "Or pass real=True, if x is real."
            raise self._loss_of_imaginary(image.dropper, alternative) from image.error
        return self._accepted(image, self._trial(self._completed(image).is_complex, True))

    def _is_a_real_matrix(self) -> bool:
        """Whether it treats both parts alike, or has no way to give an imaginary one."""
        mixed = self._trial(True, False)
        if mixed.dropper is not None or not mixed.is_complex:
            return True
        real, imaginary = (
            self._checked(self._product(part.copy(), False).real, False)
            for part in (mixed.given.real, mixed.given.imag)
        )
        bound = probes.tolerance(self.precision) * np.abs(mixed.out).max(initial=0)
        return probes.agree(mixed.out, real + 1j * imaginary, bound)

    def _trial(self, is_complex: bool, adjoint: bool) -> Trial:
        v = probes.noise(self.shape[not adjoint] * (1 + is_complex), 20 + adjoint)
        v = v.view(complex) if is_complex else v
        given = v.copy()
        try:
            with noting_casts(self._source) as droppers:
                out = self._product(given, adjoint)
        except Exception as error:
            if adjoint and isinstance(error, NotImplementedError):
                raise TypeError(f"{self._name} has no adjoint. Give it an rmatvec.") from None
            is_forward_on_complex = is_complex and not adjoint  # A real x may still do.
            is_about_types = isinstance(error, TypeError) or "complex" in str(error)
            if not (
                is_forward_on_complex or (is_about_types and parts.has_complex_part(self._source))
            ):
                raise
            frames = [frame for frame, _ in walk_tb(error.__traceback__)]
            return Trial(
                v, v[:0].real, False, innermost_operator(frames[::-1], self._source), error
            )
        self._overwrites |= not np.array_equal(given, v)
        if out.dtype in (np.float32, np.complex64):
            self.precision = SINGLE_EPSILON
        has_imaginary = out.dtype.kind == "c" and out.imag.any()
        fresh = self._checked(out.astype(complex) if has_imaginary else out.real, adjoint)
        fresh = fresh.view(complex) if has_imaginary else fresh
        return Trial(v, fresh, out.dtype.kind == "c", droppers[0] if droppers else None)

    def _completed(self, trial: Trial) -> Trial:
        if trial.error is not None:
            reason = str(trial.error).partition("\n")[0]
            raise TypeError(
                f"{self._name} works on complex numbers, but its part {brief(trial.dropper)} does "
                f"not ({reason}). {_COMPLEX_DTYPE}"
            ) from trial.error
        return trial

    def _accepted(self, image: Trial, back: Trial) -> Calling:
        """The calling that these trials used, if nothing is lost and the adjoint is right."""
        self._completed(image)
        self._completed(back)
        is_given_complex, dropper = image.given.dtype.kind == "c", image.dropper
        if dropper is None and parts.is_typed_complex(self._source):
            with noting_casts(self._source):
                dropper = parts.silent_dropper(self._source, is_given_complex)
        # Where all is typed real, a cast only tidies up, as after an inverse FFT.
        if dropper is not None and parts.has_complex_part(self._source):
            raise self._loss_of_imaginary(dropper, "To take the real part, use pylops.Real.")
        self._test_adjoint(image, back)
        return Calling(is_given_complex, image.is_complex)

    def _loss_of_imaginary(self, dropper: Any, alternative: str) -> ValueError:
        where = "" if dropper is self._source else f" to its part {brief(dropper)}"
        return ValueError(
            f"{self._name}, {brief(self._source)}, loses imaginary parts{where}. "
            f"{_COMPLEX_DTYPE} {alternative}"
        )

    def _test_adjoint(self, forward: Trial, adjoint: Trial) -> None:
        is_x_complex = forward.given.dtype.kind == "c"
        back = adjoint.out.astype(complex, copy=False) if is_x_complex else adjoint.out.real.copy()
        x, image, y, back = map(as_pairs, (forward.given, forward.out, adjoint.given, back))
        left, right = dot(image, y), dot(x, back)
        typical = norm(image) * norm(y) / max(y.size, 1) ** 0.5 + norm(x) * norm(back) / x.size**0.5
        if abs(left - right) > _ADJOINT_MISMATCH * typical:
            self.has_exact_adjoint, mismatch = False, abs(left - right) / typical
            if adjoint.dropper is not None:
                raise self._loss_of_imaginary(adjoint.dropper, "As it is, its adjoint is wrong.")
            if mismatch > self._adjoint_tol:
                raise self._wrong_adjoint(left, right, mismatch)
        if abs(left - right) > 1e-10 * typical:
            self.precision = SINGLE_EPSILON

    def _wrong_adjoint(self, left: float, right: float, mismatch: float) -> ValueError:
        way_round = (
            f" If it is unmatched on purpose, as many CT projectors are, pass solve an adjoint_tol "
            f"above {mismatch:.2g}."
        )
        return ValueError(
            f"{self._name}'s adjoint is wrong: for random x and y, ⟨Ax, y⟩ = {left:.6g} but "
            f"⟨x, Aᴴy⟩ = {right:.6g}. Mend its rmatvec (pylops.utils.dottest checks it). Where "
            "data are complex, give each operator in a chain a complex dtype."
            + way_round
            * (self._name == "Phi")
        )

    def _product(self, v: Vector, adjoint: bool) -> Vector:
        self.tally[adjoint] += 1
        if self.is_single:
            v = v.astype(np.complex64 if v.dtype.kind == "c" else np.float32)
        elif self._overwrites or not v.flags.c_contiguous:
            v = v.copy()
        out = np.asarray(self._source.rmatvec(v) if adjoint else self._source.matvec(v)).ravel()
        if out.size != self.shape[adjoint]:
            raise ValueError(
                f"{self._name} has shape {self.shape}, but its {'r' * adjoint}matvec returned "
                f"{out.size} entries. Correct its shape or its products."
            )
        return out

    def _checked(self, out: Vector, adjoint: bool, is_fresh: bool = False) -> Vector:
        """A fresh copy, since an operator may return its input or reuse a buffer."""
        out = np.ascontiguousarray(as_pairs(out), dtype=np.float64)
        fresh = out if is_fresh else np.empty(out.size)
        if not np.isfinite(dot(out, out) if is_fresh else combine(1.0, out, 0.0, out, fresh)):
            raise ValueError(
                f"{self._name}'s {'r' * adjoint}matvec returned NaN or infinity. Check the "
                "operator and the arrays that it was built from."
            )
        return fresh
