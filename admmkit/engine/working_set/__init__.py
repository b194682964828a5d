"""Solve on a growing set of the columns of Φ, and check optimality on all of them."""
