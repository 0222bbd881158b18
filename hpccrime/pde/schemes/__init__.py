"""The ways of stepping in time. `base.py` has their common interface."""
