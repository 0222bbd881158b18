"""Computes a case's values at the nodes: parameters, data terms, noise and interventions."""
