"""The ways to step: ADMM (plain, compiled, linearised or in a batch), and Newton's method."""
