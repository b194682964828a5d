"""Derivatives of a solution, with respect to y and to the weights."""

from admmkit.derivatives.derivative import Derivative, differentiate

__all__ = ["Derivative", "differentiate"]
