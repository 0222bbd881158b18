"""One folder for each model, with its equations, its rule on a lattice, its keys and its theory.

Begin with `burglary/`, on which the other models build. Solvers reach a model through `hooks.py`.
"""
