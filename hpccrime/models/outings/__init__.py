"""Burglars whose outings may end without a burglary, and who come back after one.

The model wraps another, which may be plain burglary, the police or a user's variant.
"""
