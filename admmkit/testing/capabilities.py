"""One check for each optional thing that a penalty with its own prox may declare."""

import numba
import numpy as np
import scipy.sparse
from numba.extending import is_jitted
from scipy.sparse.linalg import lsqr

from admmkit.arrays import Vector, as_pairs, brief
from admmkit.kernels.pointers import address_of
from admmkit.penalties.centred import Centred
from admmkit.testing.essentials import check_essentials
from admmkit.testing.subject import Subject, inner, length

_TRAITS = ("direction", "order", "signs")


def check_capabilities(subject: Subject) -> None:
    for method, check in _CHECKS.items():
        if subject.penalty.declares(method):
            check(subject)
    if subject.penalty.is_constraint:
        _check_constraint(subject)
    for name, check_trait in (("depends_on", _check_depends_on), ("preserves", _check_preserves)):
        if isinstance(subject.penalty, Centred):  # Its traits are those of what it has moved.
            continue
        traits = getattr(subject.penalty, name)
        if not isinstance(traits, set | frozenset) or not traits <= set(_TRAITS):
            subject.fail(f"{name} is {brief(traits)}, but must be a frozenset out of {_TRAITS}.")
        for trait in sorted(traits):
            check_trait(subject, trait)


def _check_prox_into(subject: Subject) -> None:
    for v, step, z, *_ in subject.samples:
        given, out = v.copy(), np.full_like(v, np.nan)
        subject.attempt("prox_into", given, step, out)
        if not np.array_equal(given, v):
            subject.fail("prox_into changes its input, though out is another array.")
        if subject.differ(out, z, length(v)):
            subject.fail("prox_into does not fill out with what prox returns.")
        subject.attempt("prox_into", given, step, given)
        if subject.differ(given, z, length(v)):
            subject.fail("prox_into is wrong when out is v. Read each entry before writing it.")


def _check_prox_kernel(subject: Subject) -> None:
    if (found := subject.call("prox_kernel")) is None:
        return
    for v, step, z, *_ in subject.samples:
        given = np.array(as_pairs(v))
        out = np.full_like(given, np.nan)
        try:
            kernel, reals, integers = found
            parameters = np.array(reals, dtype=np.float64), np.array(integers, dtype=np.int64)
            address_of(kernel)  # This refuses a kernel of the wrong form.
            is_compiled = is_jitted(kernel) or numba.config.DISABLE_JIT
            kernel(given, step, *parameters, out)
            kernel(given, step, *parameters, given)
        except Exception as error:
            subject.fail(f"prox_kernel must give (kernel, reals, integers), but: {brief(error)}")
        if not is_compiled:
            subject.fail("prox_kernel's kernel is not compiled. Decorate it with numba.njit.")
        if any(subject.differ(answer, as_pairs(z), length(v)) for answer in (out, given)):
            subject.fail("prox_kernel's kernel differs from prox. Remember that out may be v.")


def _check_pieces(subject: Subject) -> None:
    for v, step, z, *_ in subject.samples:
        if v.dtype.kind == "c" or (found := subject.call("pieces", v.size)) is None:
            return
        out = v.copy()
        try:
            kernel, reals, integers, labels = found.as_arrays(v.size)
            address_of(kernel)
            for piece in np.unique(labels[labels >= 0]):
                entries = v[labels == piece]
                kernel(entries, step, reals[piece if len(reals) > 1 else 0], integers, entries)
                out[labels == piece] = entries
        except Exception as error:
            subject.fail(f"pieces must give an admmkit.Pieces, but: {brief(error)}")
        if not (is_jitted(kernel) or numba.config.DISABLE_JIT):
            subject.fail("pieces' kernel is not compiled. Decorate it with numba.njit.")
        if subject.differ(out, z, length(v)):
            subject.fail("pieces' kernel, applied to each piece, differs from prox.")


def _check_ridge(subject: Subject) -> None:
    weights, zero = np.ravel(subject.call("ridge")), 0 * subject.samples[0].v
    if weights.size not in (1, subject.n):
        subject.fail(f"ridge must give one weight, or {subject.n}, but gave {weights.size}.")
    for v, step, z, *_ in subject.samples:
        expected = subject.prox(zero, step) + v / (1 + step * weights)
        if subject.differ(expected, z, length(v) + length(z)):
            subject.fail("ridge is declared, but prox is not that of squares with these weights.")


def _check_constraint(subject: Subject) -> None:
    for v, _, z, value, _ in subject.samples:
        if value or subject.value(v) not in (0, np.inf):
            subject.fail("is_constraint is set, but value is not always 0 or infinity.")
        if subject.differ(subject.prox(v, 1.0), z, length(v)):
            subject.fail("is_constraint is set, but prox depends on the step.")


def _span(subject: Subject) -> scipy.sparse.csr_array:
    rows = subject.call("dual_span", subject.n)
    if rows is None:
        return scipy.sparse.eye_array(subject.n, format="csr")
    if not scipy.sparse.issparse(rows) or rows.shape[1:] != (subject.n,):
        subject.fail(f"dual_span returned {brief(rows)}, not a sparse matrix with n columns.")
    return scipy.sparse.csr_array(rows)


def _check_dual_span(subject: Subject) -> None:
    rows = _span(subject)
    if subject.penalty.declares("conjugate"):  # Its own check moves along the rows.
        return
    for v, _, z, *_ in subject.samples[::4]:
        for part in ((v - z).real, (v - z).imag):
            fit = lsqr(rows.T, part, atol=1e-14, btol=1e-14, conlim=0, iter_lim=100 * subject.n)[0]
            if subject.differ(rows.T @ fit, part, length(v)):
                subject.fail("dual_span's rows do not span the subgradient v − prox(v, step).")


def _check_dual_norm(subject: Subject) -> None:
    rows, has_conjugate = _span(subject), subject.penalty.declares("conjugate")
    for v, step, z, *_ in subject.samples:
        for u in (v - z, rows.T @ (rows @ v)):
            if length(u) <= 1e-6 * length(v):  # Mostly rounding, so outside the span.
                continue
            t = subject.number("dual_norm", u)
            if subject.differ(subject.number("dual_norm", 4 * u), 4 * t):
                subject.fail("dual_norm(4u) is not 4·dual_norm(u).")
            if t == np.inf:
                continue
            if has_conjugate:
                if t and subject.number("conjugate", u / (t * (1 + subject.tol))) == np.inf:
                    subject.fail("dual_norm is too small: conjugate(u / dual_norm(u)) is infinite.")
                continue
            # Just before the prox of u vanishes, it points where ⟨u, w⟩/g(w) is greatest.
            for w in (z, *(subject.prox(u, share * (t or step)) for share in (0.5, 0.999, 100))):
                value = subject.value(w)
                slack = subject.tol * length(u) * (length(w) + length(u))
                if value < np.inf and inner(u, w) > t * value + slack:
                    subject.fail(
                        f"dual_norm is too small: ⟨u, w⟩ = {inner(u, w):.6g} exceeds dual_norm(u)·"
                        f"value(w) = {t * value:.6g}. A penalty that leaves some direction free "
                        "needs dual_span, and one that is not a seminorm needs conjugate."
                    )
        if not has_conjugate and subject.differ(subject.value(2 * v), 2 * subject.value(v)):
            subject.fail("dual_norm alone is for seminorms, but value(2z) is not 2·value(z).")


def _check_conjugate(subject: Subject) -> None:
    rows = _span(subject)
    for v, step, z, value, _ in subject.samples:
        u = (v - z) / step
        # Rounding may have carried u just outside the domain.
        found = min(subject.number("conjugate", u * s) for s in (1, 1 - subject.tol / 10))
        size = abs(value) + length(z) * (length(v) + length(z)) / step
        if subject.differ(found, inner(u, z) - value, size):
            subject.fail(
                f"conjugate is {found:.6g} at a subgradient u of z, where it must equal "
                f"⟨u, z⟩ − value(z) = {inner(u, z) - value:.6g}."
            )
        moved = u + rows.T @ (rows @ subject.random())
        if subject.penalty.declares("dual_norm"):
            moved /= max(1.0, subject.number("dual_norm", moved))
        found = subject.number("conjugate", moved)
        for other in subject.samples:
            least = inner(moved, other.z) - other.value
            if found < least and subject.differ(found, least, length(moved) * length(other.z)):
                subject.fail(
                    f"conjugate(u) = {found:.6g} is below ⟨u, z⟩ − value(z) = {least:.6g}. "
                    "Return np.inf outside its domain, or declare dual_span."
                )


def _check_jacobian(subject: Subject) -> None:
    for v, step, z, _, is_generic in subject.samples:
        if not is_generic:
            continue
        direction = subject.random()
        pairs, answer = as_pairs(direction), subject.call("jacobian", v, step)
        try:
            diagonal, factors, signs = answer
            product = np.reshape(diagonal, pairs.shape) * pairs
            if factors is not None:
                product = product + factors @ (signs * (factors.T @ pairs))
        except (TypeError, ValueError):
            subject.fail(f"jacobian must return a Jacobian with {pairs.size} rows.")
        h = 1e-6 * length(v) / length(direction)
        # A kink may lie on one side.
        slopes = [(subject.prox(v + s * direction, step) - z) / s for s in (h, -h)]
        miss = min(length(as_pairs(slope) - product) for slope in slopes) / length(direction)
        if not miss <= max(1e-3, 1e3 * subject.tol):
            subject.fail(f"jacobian misses the slope of prox by {miss:.2g} at step {step:.3g}.")


def _check_restrict(subject: Subject) -> None:
    for share, extra in ((0.2, 0.0), (0.4, 0.3), (0.8, 0.0)):
        support = subject.rng.random(subject.n) < share
        support[subject.rng.integers(subject.n)] = True
        kept = np.asarray(subject.call("reach", support))
        if kept.shape != support.shape or kept.dtype != bool or np.any(support & ~kept):
            subject.fail("reach must return a boolean mask that includes the support.")
        kept = kept | (subject.rng.random(subject.n) < extra)
        small = subject.other(subject.call("restrict", kept), int(kept.sum()), "restrict")
        if subject.value(0 * subject.random()):  # The engine restricts no such penalty.
            continue
        try:
            for z in (sample.z * support for sample in subject.samples):
                if subject.differ(small.value(z[kept]), subject.value(z)):
                    small.fail("its value differs from the whole one. Does reach keep enough?")
            check_essentials(small)
        except AssertionError as error:
            subject.fail(f"restrict returned {error}")


def _check_depends_on(subject: Subject, trait: str) -> None:
    """A subgradient at z must stay one, wherever z moves with the trait kept or collapsed."""
    for k, (v, step, z, *_) in enumerate(subject.samples):
        factors = np.maximum(subject.rng.uniform(-0.5, 2, subject.n), 0)
        if trait == "order":
            moved = np.cumsum(np.diff(z, prepend=subject.random()[0]) * factors)
        else:
            moved = z * (factors if trait == "signs" else (0.4, 0.0, 2.5)[k % 3])
        if subject.differ(subject.prox(moved + v - z, step), moved, length(v)):
            subject.fail(f"depends_on has {trait!r}, but more than that decides the subgradients.")


def _check_preserves(subject: Subject, trait: str) -> None:
    for v, _, z, *_ in subject.samples:
        before, after = (np.diff(v), np.diff(z)) if trait == "order" else (v, z)
        if trait == "direction":
            aligned: Vector = before * (length(after) / (length(before) or 1.0))
        else:
            aligned = np.sign(before) * np.abs(after)
        if subject.differ(after, aligned, length(v)):
            subject.fail(f"preserves has {trait!r}, but prox does not keep that.")


_CHECKS = {
    "prox_into": _check_prox_into,
    "prox_kernel": _check_prox_kernel,
    "pieces": _check_pieces,
    "ridge": _check_ridge,
    "dual_span": _check_dual_span,
    "dual_norm": _check_dual_norm,
    "conjugate": _check_conjugate,
    "jacobian": _check_jacobian,
    "restrict": _check_restrict,
}
