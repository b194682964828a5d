"""The ADMM map, plain and compiled, with its start, its acceleration and its ρ."""
