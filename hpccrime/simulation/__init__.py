"""Builds the model of a case, and lets Python step it."""
