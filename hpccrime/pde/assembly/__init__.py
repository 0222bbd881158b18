"""Finite elements: the function space, and the compiled assembly of residuals and matrices."""
