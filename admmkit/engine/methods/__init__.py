"""The ways to step: ADMM in several forms, Newton's method, and coordinate sweeps."""
