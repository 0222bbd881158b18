"""Fits the model to recorded incidents, makes forecasts, and scores them against simpler ones."""
