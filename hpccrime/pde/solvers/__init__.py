"""Solves the nonlinear system of an implicit step: the couplings, GMRES and preconditioners."""
