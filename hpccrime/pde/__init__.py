"""Solves a model's symbolic equations (see `equations/`) by finite elements."""

from hpccrime import stack

# Load the compiled libraries in the required order, before any module here imports one of them.
stack.dolfinx()
