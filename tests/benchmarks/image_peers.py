"""Textbook methods for the image workloads, in NumPy. Each yields its iterates."""

import time
from collections.abc import Iterator

import numpy as np
import pywt
from image_workloads import WAVELET, Problem, analyse, gradient, gradient_adjoint, moduli


def _norm_squared(p: Problem) -> float:
    v = np.random.default_rng(0).standard_normal(p.dims).astype(p.y.dtype)
    for _ in range(10):
        v = p.adjoint(p.forward(v / np.linalg.norm(v)))
    return 1.08 * float(np.linalg.norm(v))


def _onto_dual_balls(field, p):
    field /= np.maximum(moduli(field, p.prior) / p.weight, 1)
    return field


def _shrink(v, threshold):
    return v * (1 - threshold / np.maximum(np.abs(v), threshold))


def fista(p: Problem) -> Iterator[np.ndarray]:
    """Accelerated proximal gradient with restarts, for the wavelet prior."""
    step, count = 1 / _norm_squared(p), 0
    x = ahead = np.zeros(p.dims, p.y.dtype)
    while True:
        v = ahead - step * p.adjoint(p.forward(ahead) - p.y)
        flat, layout = analyse(v)
        parts = pywt.array_to_coeffs(_shrink(flat, step * p.weight), layout)
        new = pywt.waverecn(parts, WAVELET, "periodization")
        move = new - x
        count = 0 if np.sum((ahead - new).conj() * move).real > 0 else count + 1
        x, ahead = new, new + count / (count + 3) * move
        yield x


def dual_gradient(p: Problem) -> Iterator[np.ndarray]:
    """Accelerated projected gradient on the dual of total-variation denoising."""
    y, count = p.y.reshape(p.dims), 0
    field = ahead = np.zeros((len(p.dims), *p.dims))
    while True:
        x = y - gradient_adjoint(ahead)
        new = _onto_dual_balls(ahead + gradient(x / (4 * len(p.dims)), p.periodic), p)
        count += 1
        field, ahead = new, new + (count - 1) / (count + 4) * (new - field)
        yield x


def primal_dual(p: Problem) -> Iterator[np.ndarray]:
    """Chambolle and Pock's method, with a dual for the data and one for the gradient."""
    for_data, for_field = 0.5 / (p.step * _norm_squared(p)), 0.5 / (p.step * 4 * len(p.dims))
    x = ahead = np.zeros(p.dims, p.y.dtype) if p.start is None else p.start.reshape(p.dims)
    misfit, field = np.zeros_like(p.y), 0 * gradient(x)
    while True:
        misfit = (misfit + for_data * (p.forward(ahead) - p.y)) / (1 + for_data)
        field = _onto_dual_balls(field + gradient(for_field * ahead, p.periodic), p)
        new = x - p.step * (p.adjoint(misfit) + gradient_adjoint(field))
        if p.nonnegative:
            np.maximum(new, 0, out=new)
        x, ahead = new, 2 * new - x
        yield x


def seconds_until(method, problem: Problem, target: float, budget: float) -> float:
    """Time `method` up to an iterate under `target`, scoring one in 20 or so, off the clock."""
    spent, due, began = 0.0, 1, time.perf_counter()
    for count, x in enumerate(method(problem), 1):
        if count < due:
            continue
        spent += time.perf_counter() - began
        if problem.objective(x) <= target:
            return spent
        if spent > budget:
            break
        due, began = count + max(1, count // 20), time.perf_counter()
    return np.inf


def method_for(p: Problem):
    return fista if p.prior == "wavelet" else dual_gradient if p.Phi is None else primal_dual
