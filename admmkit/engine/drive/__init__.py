"""The choice of a route, and the loops that step and check along it."""
