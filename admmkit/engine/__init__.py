"""The ADMM engine. Start at `solve.py`, whose function `run` reads as the whole method.

============== ===========================================================================
planning/      rewrite the sum into blocks, equilibrate them, and recognise x = 0
step/          the ADMM map, plain and compiled, its acceleration and ρ
stopping/      the best feasible point, its duality gap, and the verdict
newton/        the augmented Lagrangian, and Newton's method on it where ADMM is slow
working_set/   solve on some columns of Φ, and check the rest
============== ===========================================================================

It works on real vectors and linear maps, and knows penalties only by what they declare.
"""
