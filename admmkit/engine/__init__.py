"""The engine. Start at drive/engine.py, which takes a task along its route.

Each folder imports only from those listed below it.

========= ==================================================================================
drive/    chooses the route, and steps and checks along it
methods/  the ways to step: ADMM in several forms, Newton's method, and coordinate sweeps
certify/  bounds on the optimum, and the verdict on an iterate
tangent/  the problem at an iterate, with each prox replaced by its derivative
reduce/   changes of variables: new units, fewer columns, fewer rows
model/    plain data: the task, its blocks, an iterate, a point and a dual point
========= ==================================================================================

It works on real vectors and linear maps, and knows penalties only by what they declare.
"""
