"""Builds the stepper for a case, and lets a Python script advance it by hand."""
