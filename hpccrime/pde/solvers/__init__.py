"""Solves an implicit step's nonlinear system, field by field or by Newton's method, with GMRES."""
