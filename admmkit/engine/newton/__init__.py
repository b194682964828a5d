"""The augmented Lagrangian as a smooth function of x, and Newton steps on it."""
