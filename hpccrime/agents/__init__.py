"""Solves the lattice models: stochastic agents, or their deterministic mean-field equations."""
