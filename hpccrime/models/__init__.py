"""One folder per model, with its equations, lattice rule, case-file keys and stability analysis.

Begin with `burglary/`, on which the other models build. Solvers reach a model through `hooks.py`.
"""
