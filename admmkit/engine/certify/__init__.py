"""Bounds on the optimum, and verdicts on an iterate. Nothing here knows a method."""
