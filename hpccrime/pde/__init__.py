"""Solves any definition of `equations/` by finite elements."""

from hpccrime import stack

# The libraries must load in one order, before any module here imports a part of them.
stack.dolfinx()
