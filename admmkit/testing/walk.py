"""Take a penalty apart as a solve would, and check each step and each part."""

from numbers import Integral

import numpy as np
import scipy.sparse

from admmkit.arrays import as_number, brief
from admmkit.operators.user import apply_chain
from admmkit.penalties.base import Composition, Penalty
from admmkit.penalties.centred import Centred
from admmkit.testing.capabilities import check_capabilities
from admmkit.testing.essentials import check_essentials
from admmkit.testing.subject import Subject
from admmkit.testing.variants import check_variants

_DEEPEST = 20


def check_penalty(
    p: Penalty, n: int, *, is_complex: bool = False, seed: int = 0, tol: float = 1e-7
) -> None:
    """Test that a penalty's methods agree with each other, at random points.

    The prox must minimise its objective at several steps, be firmly nonexpansive and leave its
    input alone. Each optional method or attribute that `p` declares is then tested against
    `value` and `prox`.

    Parameters
    ----------
    p : Penalty
        Of a sum or a composition, every part is checked.
    n : int
        The length of x. A few dozen entries are enough.
    is_complex : bool
        Test on complex vectors.
    seed : int
        Chooses the points.
    tol : float
        The relative error to put down to rounding. Raise it for a prox that iterates.

    Raises
    ------
    AssertionError
        Names the part, the method and what is wrong with it.

    Examples
    --------
    >>> import admmkit as ak
    >>> check_penalty(ak.L1(0.5) + ak.Fusion(2.0), 20)
    """
    if not isinstance(p, Penalty):
        raise TypeError(f"p must be an instance of admmkit.Penalty, not {brief(p)}.")
    if not isinstance(n, Integral) or isinstance(n, bool):
        raise TypeError(f"n must be an integer, the length of x, not {brief(n)}.")
    if n < 1:
        raise ValueError(f"n must be at least 1, not {n}.")
    tol = as_number(tol, "tol", positive=True)
    # A child stream, or a penalty built from the same seed would have its kinks at the samples.
    rng = np.random.default_rng(seed).spawn(1)[0]
    _walk(Subject(p, int(n), bool(is_complex), rng, tol), 0)


def _walk(whole: Subject, depth: int) -> None:
    if depth > _DEEPEST:
        whole.fail("expand never ends. It must return self once nothing is left to prepare.")
    for term in whole.penalty.terms:
        subject = whole.other(term, whole.n, "terms")
        if isinstance(term, Composition):
            image = apply_chain(term.operators, subject.random())
            if image.size:
                is_complex = image.dtype.kind == "c"
                _walk(Subject(term.penalty, image.size, is_complex, whole.rng, whole.tol), depth)
            continue
        if term.real_only and subject.is_complex:
            raise ValueError(f"{brief(term)} is for real vectors only. Pass is_complex=False.")
        expanded = term.expand(subject.n, subject.is_complex)
        if term.declares("with_hidden"):
            _check_hidden(subject, depth)
            continue  # Any prox or scaled value of its own takes a solve, which is not exact.
        if expanded is term:
            check_essentials(subject)
            check_capabilities(subject)
            check_variants(subject)
            if isinstance(term, Centred):
                _walk(subject.other(term.penalty, subject.n, "around"), depth + 1)
            if term.declares("absorb") and not subject.is_complex:
                _check_absorb(subject, depth)
        else:
            parts = subject.other(expanded, subject.n, "expand")
            _walk(parts, depth + 1)
            _check_expand(subject, parts)
        if term.declares("scaled"):
            _check_scaled(subject)


def _check_expand(subject: Subject, parts: Subject) -> None:
    """A `value` or `prox` that is written beside `expand` must describe the same function."""
    for size in (0.1, 1.0, 10.0):
        z = size * subject.random()
        if subject.differ(subject.value(z), parts.number("__call__", z)):
            subject.fail("expand returns a penalty whose value differs from its own.")
    if subject.penalty.declares("prox"):
        check_essentials(subject)


def _check_hidden(subject: Subject, depth: int) -> None:
    count, penalty = subject.call("with_hidden", subject.n, subject.is_complex)
    whole = subject.other(penalty, subject.n + count, "with_hidden")
    _walk(whole, depth + 1)
    if subject.penalty.declares("value"):
        z = whole.random()
        least, some = subject.value(z[: subject.n]), whole.number("__call__", z)
        if least > some and subject.differ(least, some):
            subject.fail("value is above that of with_hidden's penalty, whose minimum it must be.")


def _check_scaled(subject: Subject) -> None:
    for factor in (0.0, 0.3, 7.0):
        scaled = subject.other(subject.call("scaled", factor), subject.n, "scaled")
        for z in (subject.random(), 0.01 * np.abs(subject.random()), 0 * subject.random()):
            z = z.astype(complex if subject.is_complex else float)
            value = subject.number("__call__", z)
            if not factor and value == np.inf:  # Zero may keep a constraint, or drop it.
                continue
            if subject.differ(scaled.number("__call__", z), factor * value):
                subject.fail(f"scaled({factor}) does not multiply the value by {factor}.")


def _check_absorb(subject: Subject, depth: int) -> None:
    n, rng = subject.n, subject.rng
    differences = scipy.sparse.eye_array(n, n + 1, k=1) - scipy.sparse.eye_array(n, n + 1)
    scales = scipy.sparse.diags_array(rng.normal(size=n))
    scattered = rng.normal(size=(n, n + 2)) * (rng.random((n, n + 2)) < 2 / n)
    for given in (differences, scales @ differences, abs(differences), scales, scattered):
        matrix = scipy.sparse.csr_array(given)
        answer = subject.call("absorb", matrix.copy())
        if answer is None:
            continue
        absorbed = subject.other(answer, matrix.shape[1], "absorb")
        for x in (0.1 * absorbed.random(), 10 * absorbed.random()):
            if subject.differ(absorbed.number("__call__", x), subject.value(matrix @ x)):
                subject.fail(f"absorb(A) returned {brief(answer)}, which is not value(A @ x).")
        if depth < 2:  # What is absorbed may absorb in turn, without end.
            _walk(absorbed, depth + 1)
